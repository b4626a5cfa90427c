package odlasso;

import java.time.Duration;
import java.util.Arrays;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.streaming.runtime.watermarkstatus.WatermarkStatus;
import org.apache.flink.types.Row;

/**
 * Gives a file's or a table's keyed rows their turns, as {@link Partitions} does for a topic.
 *
 * <p>A table may bring watermarks, which know its source's partitions. Those are followed, until a
 * time in the future spoils them. Otherwise each subtask counts as one partition.
 */
public final class ClockOperator extends AbstractStreamOperator<Row>
        implements OneInputStreamOperator<Row, Row> {
    private static final long serialVersionUID = 1L;
    private static final Duration TICK = Duration.ofMillis(200);
    // Ticks, unlike the time, stand still under back pressure.
    private static final long IDLE_TICKS = Partitions.IDLE_MILLIS / TICK.toMillis();
    private static final int ROWS_A_WATERMARK = 1000;

    private final Ordering ordering;
    private boolean followsInput;

    private transient EventClock clock;
    private transient long emitted;
    private transient long rows;
    private transient long silentTicks;
    // A watermark in the future, until the first rows tell whether the stream is there too.
    private transient Watermark doubted;

    public ClockOperator(Ordering ordering, boolean hasWatermarks) {
        this.ordering = ordering;
        followsInput = hasWatermarks;
    }

    @Override
    public void open() {
        clock = new EventClock(ordering.lateness());
        emitted = EventClock.NEVER;
        getProcessingTimeService()
                .scheduleWithFixedDelay(now -> tick(), TICK.toMillis(), TICK.toMillis());
    }

    @Override
    public void processElement(StreamRecord<Row> keyed) {
        Row incoming = keyed.getValue().getFieldAs(1);
        long time = ordering.times().of(Incoming.value(incoming), keyed.getTimestamp());
        boolean keepsTime = followsInput && !clock.isAbsurd(time);
        long turn = clock.turnOf(Incoming.value(incoming), time, EventClock.NEVER);
        Incoming.setTurn(incoming, keepsTime ? time : turn);
        if (silentTicks > IDLE_TICKS) {
            output.emitWatermarkStatus(WatermarkStatus.ACTIVE);
        }
        silentTicks = 0;
        output.collect(keyed);
        if (!followsInput && ++rows % ROWS_A_WATERMARK == 0) {
            emit(clock.watermark());
        } else if (doubted != null) {
            processWatermark(doubted);
        }
    }

    @Override
    public void processWatermark(Watermark mark) {
        long time = mark.getTimestamp(), now = System.currentTimeMillis();
        doubted = null;
        if (time == Long.MAX_VALUE) {
            output.emitWatermarkStatus(WatermarkStatus.ACTIVE);
            emit(time);
        } else if (!clock.hasStarted() && time > now) {
            doubted = mark;
        } else if (clock.isAbsurd(time) || clock.leaps(time, now)) {
            followsInput = false;
        } else if (followsInput && time > EventClock.NEVER + ordering.lateness()) {
            emit(time - ordering.lateness());
        }
    }

    @Override
    public void processWatermarkStatus(WatermarkStatus status) {
        if (followsInput) {
            output.emitWatermarkStatus(status);
        }
    }

    private void tick() {
        if (followsInput || emitted == Long.MAX_VALUE || silentTicks > IDLE_TICKS) {
            return;
        }
        if (!isBackPressured() && ++silentTicks > IDLE_TICKS) {
            clock.trustLastRows();
        }
        emit(clock.watermark());
        if (silentTicks > IDLE_TICKS) {
            output.emitWatermarkStatus(WatermarkStatus.IDLE);
        }
    }

    /** Timers still fire while the task waits for room, and its input may have rows all along. */
    private boolean isBackPressured() {
        var writers = getContainingTask().getEnvironment().getAllWriters();
        return Arrays.stream(writers).anyMatch(writer -> !writer.isAvailable());
    }

    private void emit(long watermark) {
        if (watermark > emitted) {
            emitted = watermark;
            output.emitWatermark(new Watermark(watermark));
        }
    }
}
