"""The typical asset, which stands in wherever no one asset is meant: by default the mean of those on record."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.multistate.model.covariates import band_edges, covariates_of, wears_of
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.records import files_of

if TYPE_CHECKING:
    from maintlab.multistate.records.histories import Histories


def with_typical(study: Study, histories: "Histories") -> Study:
    """The study with the fleet's means as the typical attributes and age, where it gives none."""
    if not (parsed(study).model.attributes or parsed(study).model.differs):
        return study
    written = parsed(study).with_typical({name: float(f"{mean:.12g}") for name, mean in histories.typical.items()})
    model = written.model
    for covariate in covariates_of(model):
        attribute = model.attributes[covariate.attribute]
        if math.isnan(attribute.typical):
            raise attribute.place.error("the records hold no value of it", "Check its column, or give `typical`")
    curve = next((wear.covariates.ages for _, _, wear in wears_of(model) if wear.covariates.ages), None)
    if curve and not model.age.is_given:
        if np.isnan(histories.first_age).all():
            remedy = "Name the column that says when each asset was new, as `built` under `records`"
            raise model.numbers[curve[-1][1]].place.error("the records give no asset's age", remedy)
        if mean := round(float(np.nanmean(histories.first_age))):
            written = written.with_changes({"age.typical": model.clock.text(mean)})
    return Study(written)


def load_typical(study: StudySource, parameters: Mapping[str, Any] | None = None) -> Study:
    """Load a study, and read its records only if they are to say what is typical."""
    study = load_study(study, parameters)
    model = parsed(study).model
    lacks_attribute = any(math.isnan(attribute.typical) for attribute in model.attributes.values())
    lacks_age = len(band_edges(model)) > 1 and not model.age.is_given and parsed(study).records.built is not None
    if model.unknown_slots or not (lacks_attribute or lacks_age):
        return study
    # Reading tables needs pandas, which would slow the start of every evaluation.
    from maintlab.multistate.records.histories import read_histories

    file = parsed(study).records_file
    return with_typical(study, read_histories(study)) if file and files_of(file) else study
