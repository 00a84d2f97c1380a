"""`vdev check`: which runs of a driver to make, and what to tell the user about them.

The runs are made and judged by the sweep's engine, in `_sweep`. Each stage has a module:
`clean_run`, `oscillators`, `bus_errors`, `outages`, `dead_pins`, `stopped_chips` and
`lost_updates`; and for `--thorough`, `resets`, `silent_faults` and `warm_start`.

| Module | What |
| --- | --- |
| `checker` | Makes the clean run, then each stage's runs, and confirms what they found |
| `sampling` | Chooses the transfers to strike |
| `trials` | What the stages share |
| `allowances`, `frames` | The errors that a careful driver may pass over |
| `symptoms` | What a run can show to be wrong, and the wording of one finding for each cause |
| `results` | The report |
| `scenario` | `check`, for a Python callable |
"""
