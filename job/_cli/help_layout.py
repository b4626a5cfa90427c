"""The layout of ``--help``: the flags that most people need, and then the rest under headings."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

# By the names of parameters. A command that is not here has so few that all come first.
MAIN = {
    "fit": "target formula drop key time family cov_type cluster_by treatment missing format save",
    "demo": "input_format experiment dashboard output target formula key family cov_type window",
    "run": "bootstrap_servers input_topic output_topic input_format formula key time family "
    "cov_type window cluster config",
    "send": "input_format target formula key model_key flush bootstrap_servers input_topic config",
    "predict": "keep key target trusted",
}
HEADINGS = {
    "Columns": "target formula drop key time categorical reference sparse_controls missing "
    "na_values weight offset exposure cluster_by",
    "Reading values": "decimal delimiter encoding sheet",
    "Input messages": "input_format schema_registry max_levels features",
    "The model": "family method targets half_life preset lambdas",
    "Intervals and tests": "cov_type level anytime p_adjust groups contrasts",
    "Experiments": "treatment segments split",
    "Windows and event time": "window first_window every max_lateness idle_timeout",
    "Kafka": "bootstrap_servers input_topic output_topic dead_letter_topic kafka kafka_config",
    "Flink": "name cluster python parallelism shards threads flink",
    "Checkpoints and restarts": "checkpoint_interval state_dir restore start on_new_topic "
    "state_backend state_ttl",
    "Running on files, without Kafka": "input_file output_file dead_letter_file",
    "Memory": "max_model_mb max_rank max_state_mb cache_mb cached_keys",
    "Limits on a message": "max_message_bytes max_rows max_features max_key_length max_nesting",
}
_COMMANDS = {
    "Start here": "demo fit predict explain",
    "Stream through Kafka and Flink": "run send watch dashboard report models",
    "Set up and test": "broker topics simulate jar",
}


# Typer's later releases have their own copy of Click, so contexts and formatters have no one type.
class FlagsUnderHeadings(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        if self.name not in MAIN:
            super().format_options(ctx, formatter)
            return
        params = self.get_params(ctx)
        rows = {of.name: row for of in params if (row := of.get_help_record(ctx))}
        arguments = " ".join(of.name or "" for of in params if of.param_type_name == "argument")
        headings = {"Arguments": arguments, "Main options": MAIN[self.name], **HEADINGS}
        _write(formatter, rows, headings, rest="Other options")


class CommandsUnderHeadings(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (name, of.get_short_help_str(200)) for name, of in self.commands.items()}
        _write(formatter, rows, _COMMANDS, rest="Other commands")


def _write(
    formatter: Any, rows: dict[Any, tuple[str, str]], headings: dict[str, str], rest: str
) -> None:
    """Each row once, under the first heading that names it."""
    left = dict(rows)
    sections = {
        heading: [left.pop(name) for name in names.split() if name in left]
        for heading, names in headings.items()
    }
    for heading, section in (sections | {rest: list(left.values())}).items():
        if section:
            with formatter.section(heading):
                formatter.write_dl(section)
