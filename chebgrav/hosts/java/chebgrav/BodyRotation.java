package chebgrav;

import org.hipparchus.geometry.euclidean.threed.Rotation;
import org.orekit.errors.OrekitException;
import org.orekit.frames.FactoryManagedFrame;
import org.orekit.frames.Frame;
import org.orekit.frames.StaticTransform;
import org.orekit.frames.VersionedITRF;
import org.orekit.time.AbsoluteDate;

/**
 * The transform to the body-fixed frame. Orekit takes longer to form it than a table takes to sum, so between its
 * predefined frames, which never change, the quaternion is interpolated wherever that passes a check.
 */
final class BodyRotation {
    private static final int NODES = 6;
    private static final double SPAN = 1200, TOLERANCE = 1e-11; // s and rad

    private final Frame bodyFrame;
    private volatile Segment last;

    BodyRotation(Frame bodyFrame) {
        this.bodyFrame = bodyFrame;
    }

    StaticTransform from(Frame frame, AbsoluteDate date) {
        if (!(isPredefined(frame) && isPredefined(bodyFrame))) return frame.getStaticTransformTo(bodyFrame, date);
        final double begin = SPAN * Math.floor(date.durationFrom(AbsoluteDate.ARBITRARY_EPOCH) / SPAN);
        Segment segment = last;
        if (segment == null || segment.begin != begin || segment.frame != frame) last = segment = new Segment(frame, begin);
        return segment.isAccurate ? StaticTransform.of(date, segment.at(date.durationFrom(segment.start)))
                                  : frame.getStaticTransformTo(bodyFrame, date);
    }

    private static boolean isPredefined(Frame frame) {
        return frame == Frame.getRoot() || frame instanceof FactoryManagedFrame || frame instanceof VersionedITRF;
    }

    /** Newton's polynomials through Chebyshev nodes. */
    private final class Segment {
        final Frame frame;
        final double begin;
        final AbsoluteDate start;
        final boolean isAccurate;
        private final double[] times = new double[NODES];
        private final double[][] differences = new double[NODES][];

        Segment(Frame frame, double begin) {
            this.frame = frame;
            this.begin = begin;
            start = AbsoluteDate.ARBITRARY_EPOCH.shiftedBy(begin);
            isAccurate = fit();
        }

        private boolean fit() {
            try {
                for (int n = 0; n < NODES; n++) {
                    times[n] = SPAN / 2 * (1 - Math.cos(Math.PI * (n + 0.5) / NODES));
                    final Rotation exact = exact(times[n]).getRotation();
                    final double[] q = {exact.getQ0(), exact.getQ1(), exact.getQ2(), exact.getQ3()};
                    double agreement = 0; // q and -q are the same rotation
                    for (int c = 0; c < 4 && n > 0; c++) agreement += q[c] * differences[0][c];
                    for (int c = 0; c < 4; c++) {
                        if (agreement < 0) q[c] = -q[c];
                        for (int m = 0; m < n; m++) q[c] = (q[c] - differences[m][c]) / (times[n] - times[m]);
                    }
                    differences[n] = q;
                }
                return agrees(0) && agrees(SPAN / 2) && agrees(SPAN);
            } catch (OrekitException pastTheData) { // the date itself may still be within them
                return false;
            }
        }

        private boolean agrees(double seconds) {
            final StaticTransform exact = exact(seconds);
            return exact.getTranslation().getNormInf() == 0 && Rotation.distance(exact.getRotation(), at(seconds)) <= TOLERANCE;
        }

        private StaticTransform exact(double seconds) {
            return frame.getStaticTransformTo(bodyFrame, start.shiftedBy(seconds));
        }

        Rotation at(double seconds) {
            final double[] q = differences[NODES - 1].clone();
            for (int n = NODES - 2; n >= 0; n--) {
                for (int c = 0; c < 4; c++) q[c] = q[c] * (seconds - times[n]) + differences[n][c];
            }
            return new Rotation(q[0], q[1], q[2], q[3], true);
        }
    }
}
