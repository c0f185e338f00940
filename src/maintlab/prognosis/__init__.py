"""Remaining useful life from sensor histories. `maintlab.rul` is the public face of this package.

Data goes one way: table → Fleet (reading) → Readings (modes, screening) → Track (health, failure_space) →
Outlook (similarity, hmm or hsmm) → Forecast (calibration) → Prediction or Score.
"""
