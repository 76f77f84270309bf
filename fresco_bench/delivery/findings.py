"""What a fusion's record says of its quality, in plain words."""

from typing import Any

from fresco_bench.engine._verdict import figure

LABELS = {"d-lambda": "D_lambda", "d-s": "D_s", "qnr": "QNR", "hqnr": "HQNR"}


def findings(record: dict[str, Any]) -> list[str]:
    lines = []
    for task, error in record.get("expected_error", {}).items():
        lines.append(
            f"The {task.upper()} result's expected error is {figure(error['rmse'])} (RMSE in the HSI's units), or "
            f"{error['relative_rmse']:.1%} of its values."
        )
    if "observed_share" in record:
        lines.append(
            f"The MSI showed {record['observed_share']:.0%} of the HSR result; the rest is inferred."
        )
    for task, found in record.get("consistency", {}).items():
        # A result that does not has had its warning.
        if found.get("reproduces", True):
            source, miss = (
                "MSI" if task == "msr" else "HSI",
                found.get("median_band_rmse", found["relative_rmse"]),
            )
            lines.append(
                f"The {task.upper()} result, degraded, is within {miss:.2%} of the {source} (median band)."
            )
    for task, scores in record.get("no_reference", {}).items():
        if scores:
            listed = ", ".join(f"{LABELS.get(name, name)} {value:.3f}" for name, value in scores.items())
            lines.append(f"No-reference scores of the {task.upper()} result: {listed}.")
    reasons = {
        reason for absent in record.get("absent_no_reference", {}).values() for reason in absent.values()
    }
    return lines + [f"No-reference scores are absent. {reason}" for reason in sorted(reasons)]
