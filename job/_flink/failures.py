"""One line from a Java stack trace, for a person to act on."""

import re

_REFUSAL = re.compile(r"IllegalStateException: odlasso: (.*)")
_PYTHON_ERROR = re.compile(r"^[\w.]*(?:Error|Exception): .*|No module named \S+", re.MULTILINE)
_CAUSE = re.compile(r"^(?:Caused by: |: )?(?:\w+\.)+([\w$]+)(?:: (.*))?$", re.MULTILINE)
_UNREADABLE = ("Could not restore", "Failed to rollback", "Cannot find meta", "loadCheckpoint")


def trace_of(error: Exception) -> str:
    if thrown := getattr(error, "java_exception", None):
        # Reading a snapshot needs the rest of this module, and no PyFlink.
        from pyflink.java_gateway import get_gateway

        return str(
            get_gateway().jvm.org.apache.flink.util.ExceptionUtils.stringifyException(thrown)
        )
    return str(error)


def root_cause(trace: str) -> tuple[str, str]:
    """The innermost exception's class and message.

    >>> root_cause("a.Outer: no\\n\\tat x\\nCaused by: java.io.IOException: disk full\\n\\tat y")
    ('IOException', 'disk full')
    """
    kind, message = (_CAUSE.findall(trace) or [("", trace.strip().partition("\n")[0])])[-1]
    return kind, message or kind


def explain(trace: str) -> str:
    if refusal := _REFUSAL.search(trace):
        return refusal[1]
    kind, message = root_cause(trace)
    if "Cannot map checkpoint/savepoint state" in trace:
        return (
            "the saved state has a part that this job cannot restore. If the earlier run had "
            "max_lateness or every, rows may be waiting in that part: give max_lateness again, "
            "even as 0. Otherwise the state belongs to another job. The saved state is unchanged."
        )
    if any(sign in trace for sign in _UNREADABLE):
        return (
            f"the saved state is truncated, corrupt or not this job's ({message}). It is "
            "unchanged; give --restore an earlier checkpoint or savepoint."
        )
    if "Traceback (most recent" in trace or "No module named" in trace:
        errors = [
            line for line in _PYTHON_ERROR.findall(trace) if not line.startswith(("java.", "org."))
        ]
        message = errors[-1] if errors else message
        return f"the Python worker failed: {message}"
    if "Cannot run program" in trace:
        return f"the TaskManager cannot start Python ({message}); set python to its path there"
    return message if message == kind else f"{kind}: {message}"
