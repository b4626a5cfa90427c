"""What no real job can be made to show. The rest of the operator is tried in tests/job."""

import json
from unittest.mock import MagicMock

from pyflink.common import Row

from odlasso._settings import Limits, ModelSettings, WindowSettings
from odlasso._streaming.windowing import Windowing
from operators._count_window import CountWindow
from operators._records import DEAD_LETTERS


def test_a_misrouted_message_is_a_dead_letter_and_touches_no_model():
    windows = Windowing(ModelSettings(), WindowSettings())
    operator = CountWindow(windows, Limits(), {}, 2**20, 2**20, False, None, None, None, None)
    runtime, context = MagicMock(), MagicMock()
    runtime.get_state().value.return_value = None
    runtime.get_job_parameter.side_effect = lambda name, default: default
    context.get_current_key.return_value = "other"
    operator.open(runtime)

    record = Row("in", 0, 7, None, b'{"key": "k", "x": [1], "y": 1}')
    ((tag, letter),) = operator.process_element(record, context)
    assert tag is DEAD_LETTERS
    assert "more than one way" in json.loads(letter[1])["reason"]
    runtime.get_state().update.assert_not_called()
    runtime.get_list_state().add.assert_not_called()
