"""One study twice: with known values, to simulate from, and with those values left to fit."""

WEARING = """
    format: 1
    step: 1 year
    horizon: 40
    parameters: {{a: {a}, b: {b}, c: {c}, k: {k}, e: {e}, skip: {skip}, mended: {mended}}}
    contexts: {{site: {{values: {{dry: 0.5, wet: 0.5}}}}}}
    components:
      part:
        states: [new, worn, failed]
        wear:
          new:
            stay: {{weibull: {{scale: $a, shape: $k}}}}
            stress: [{{when: {{site: wet}}, then: $c}}]
            to: $skip
          worn: {{stay: {{gamma: {{shape: 3, scale: $b}}}}}}
    down: {{part: failed}}
    inspections: {{look: {{every: 2, reads: part, errors: {{new: {{worn: $e}}, worn: {{new: $e}}}}}}}}
    actions: {{mend: {{sets: {{part: $mended}}}}}}
    rules: [{{when: {{look: failed}}, do: mend}}]
"""
TRUTH = {"a": 9, "b": 2.5, "c": 1.8, "k": 2.2, "e": 0.06, "skip.worn": 0.8, "mended.new": 0.7}
TRUE_STUDY = WEARING.format(**TRUTH, skip="{worn: 0.8, failed: 0.2}", mended="{new: 0.7, worn: 0.3}")
OPEN_STUDY = WEARING.format(
    **dict.fromkeys("abcke", "fit"), skip="{worn: fit, failed: fit}", mended="{new: fit, worn: fit}"
)


def truth_beside(fit):
    by_end = {"skip.worn": "new.to.worn", "mended.new": "sets.part.new"}
    table = fit.parameters
    return [
        (value, table[table.index.str.endswith(by_end.get(name, f"parameters.{name}"))].iloc[0])
        for name, value in TRUTH.items()
    ]
