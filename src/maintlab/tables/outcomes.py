"""The words, in English, French and German, with which a table says whether a unit failed."""

from maintlab.tables.cells import name_key
from maintlab.tables.vocabulary import Role


def _keys(text: str) -> frozenset[str]:
    return frozenset(map(name_key, text.split()))


# Labels, as `name_key` spells them.
FAILED_LABELS = _keys(
    "f fail failed failure failures fault faulty broken broke breakdown break burst dead died death defective cm "
    "corrective unplanned event observed exact uncensored not_censored panne en_panne défaillance défaillant hs "
    "défaut unscheduled ausfall ausgefallen defekt störung"
)
RUNNING_LABELS = _keys(
    "s c susp suspended suspension suspend censored censor right_censored right rc running run runout ok good alive "
    "active working operating operational in_service in_use still_running survived survivor surviving survival "
    "unfailed not_failed no_failure intact pass passed end en_service en_marche censuré suspendu survivant "
    "in_betrieb läuft intakt zensiert io"
)
# Taken out of service without having failed.
RETIRED_LABELS = _keys(
    "pm preventive preventative planned scheduled retired withdrawn sold overhaul overhauled decommissioned préventif "
    "préventive retiré vorbeugend geplant stillgelegt"
)
FOUND_FAILED_LABELS = _keys("left left_censored lc found_failed")

# Columns of flags. In the second kind, "yes" means that the unit has not failed.
OUTCOME = Role.named(
    "failed failure fail has_failed is_failed event status outcome state? result? observed event_observed dead died "
    "delta? fs f_or_s state_f_or_s failed_or_suspended failure_flag failure_indicator event_type type? condition? "
    "panne défaillance statut état? ausfall ausgefallen zustand?"
)
SURVIVAL = Role.named(
    "censored censor? cens? censoring? is_censored right_censored suspended suspension is_suspended running in_service "
    "alive active survived survivor runout censuré censure suspendu en_service zensiert in_betrieb"
)
QUANTITY = Role.named(
    "quantity qty count frequency freq number_in_state number_of_units n_units n? number? units? weight? quantité "
    "nombre effectif anzahl menge"
)
INSPECTED = Role.named("inspected n_inspected number_inspected tested n_tested examined inspectés geprüft")
INSTALLED = Role.named(
    "installed install_date installation_date date_installed installed_on fitted fitted_on date_fitted commissioned "
    "commissioning_date in_service_date date_in_service year_installed install_year installation_year date_pose pose "
    "date_de_pose mise_en_service date_mise_en_service einbau einbaudatum eingebaut inbetriebnahme "
    "start_date? date_in? built? year_built? baujahr?"
)
REMOVED = Role.named(
    "removed removal_date date_removed removed_on removal failure_date date_failed failed_on failed_date "
    "date_of_failure fail_date replaced replaced_on replacement_date date_replaced year_removed year_failed "
    "failure_year removal_year date_dépose dépose date_de_dépose date_panne ausbau ausbaudatum ausgebaut ausfalldatum "
    "end_date? date_out?"
)
