"""What a fit does besides maximising: completing the study, the periods, profiles, cautions and tables."""
