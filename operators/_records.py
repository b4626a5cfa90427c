"""What flows into and out of the operator. The job's Java classes use the same field order."""

from pyflink.common import Types
from pyflink.datastream import OutputTag

_BYTES = Types.PRIMITIVE_ARRAY(Types.BYTE())

# topic, partition, offset, key, value, and a turn that only Java reads. A piece of a command has
# the command's name, COMMAND, 1 if more pieces follow, no key, and its bytes.
INCOMING = Types.ROW([Types.STRING(), Types.INT(), Types.LONG(), _BYTES, _BYTES, Types.LONG()])
# What stands in the place of a partition, for all that is no message. PART is from a shard, and
# RESTORED has a saved window state. The offset of PERIOD_END is its time.
COMMAND, TIMER, END_OF_INPUT, SAVE, PART, RESTORED, PERIOD_END = range(-1, -8, -1)
# The model's key, and the message.
KEYED = Types.ROW([Types.STRING(), INCOMING])
# key, value, and for a report of lost records a series and the number in it: "key 'a', window", 7
OUTGOING = Types.ROW([Types.STRING(), _BYTES, Types.STRING(), Types.LONG()])

DEAD_LETTERS = OutputTag("dead-letters", OUTGOING)
# A command's name, its key, what came of it, and the digests of the models that it discarded.
ANSWERS = OutputTag("answers", Types.ROW([*[Types.STRING()] * 3, Types.LIST(Types.STRING())]))
# What to tell whoever runs the job.
NOTICES = OutputTag("notices", Types.ROW([Types.STRING()]))
# The dead letters so far by their reason, as JSON.
REASONS = OutputTag("reasons", Types.ROW([Types.STRING()]))
# Why saved state cannot be used. A Python error would only restart the job, for ever.
REFUSALS = OutputTag("refusals", Types.ROW([Types.STRING()]))
# Changes to the state, for KeyedState.java.
WRITES = OutputTag("writes", Types.ROW([_BYTES]))
# Whether work is left after a bundle, the seconds that it took, and the worker's process id.
BUNDLES = OutputTag("bundles", Types.ROW([Types.BOOLEAN(), Types.DOUBLE(), Types.LONG()]))
SIDE_OUTPUTS = DEAD_LETTERS, ANSWERS, NOTICES, REASONS, REFUSALS, WRITES, BUNDLES
