package chebgrav;

import java.io.IOException;
import java.nio.file.Path;
import java.util.Arrays;

/**
 * A table that {@code chebgrav export} wrote. Positions and results are in the body-fixed frame and SI units. Any
 * number of threads may use one table at once. It needs Java 11 and no library.
 */
public final class ChebyshevTable {
    /** The level that fills {@code out[0]} with the potential, positive like GM/r. */
    public static final int POTENTIAL = 0;
    /** The level that also fills {@code out[1..3]} with the acceleration, or a magnetic field in tesla. */
    public static final int ACCELERATION = 1;
    /** The level that also fills {@code out[4..12]} with the gradient, row by row. */
    public static final int GRADIENT = 2;
    /** The length of {@code out} at any level. */
    public static final int OUTPUTS = 13;

    /** The status of success. With any other, every output is NaN. */
    public static final int OK = 0;
    /** The status of a position that is not finite. */
    public static final int BAD_POSITION = 1;
    /** The status of a position below or above the table. */
    public static final int OUT_OF_RANGE = 2;

    private final TableFile file;

    ChebyshevTable(TableFile file) {
        this.file = file;
    }

    /**
     * Opens a file and checks all of it. Do not change the file in place while the table is in use.
     *
     * @throws IOException with the reason why the file cannot be used
     */
    public static ChebyshevTable open(Path path) throws IOException {
        return new ChebyshevTable(TableFile.open(path, 1 << 30));
    }

    /** Fills {@code out} up to {@code level}, with the central term, and returns a status. */
    public int evaluate(double[] position, int level, double[] out) {
        if (position.length != 3 || out.length < OUTPUTS || level < POTENTIAL || level > GRADIENT) {
            throw new IllegalArgumentException("expected 3 coordinates, a level from 0 to 2 and room for 13 outputs; got "
                                               + position.length + ", " + level + " and " + out.length);
        }
        return evaluate(position, level == GRADIENT, file.isGravity ? 1 : 0, out);
    }

    /** With `central` times the term GM/r. The equations are in the package's tables/evaluation/lookup.py. */
    int evaluate(double[] r, boolean second, double central, double[] out) {
        final double axial2 = Math.fma(r[0], r[0], r[1] * r[1]), axial = Math.sqrt(axial2);
        final double inverse = 1 / Math.sqrt(Math.fma(r[2], r[2], axial2)), q = file.radius * inverse;
        if (!(q <= file.edges[0] && q >= file.edges[file.edges.length - 1])) {
            final boolean finite = Arrays.stream(r).allMatch(Double::isFinite);
            Arrays.fill(out, 0, OUTPUTS, Double.NaN);
            return finite ? OUT_OF_RANGE : BAD_POSITION;
        }
        final Cell cell = new Cell(file, r, inverse, axial);
        final double[] sums = cell.sum(second), n = {r[0] * inverse, r[1] * inverse, r[2] * inverse}, p1, p2;
        final double cosecant = cell.isCap ? 1 : 1 / (axial * inverse);
        if (cell.isCap) { // the x and y axes, projected on the sphere
            p1 = new double[] {1 - n[0] * n[0], -n[0] * n[1], -n[0] * n[2]};
            p2 = new double[] {-n[1] * n[0], 1 - n[1] * n[1], -n[1] * n[2]};
        } else { // south and east
            p2 = new double[] {-n[1] * cosecant, n[0] * cosecant, 0};
            p1 = new double[] {n[2] * p2[1], -n[2] * p2[0], -axial * inverse};
        }
        final double du = q * cell.slopeU, d1 = cell.slopeV, d2 = cell.slopeW * cosecant;
        final double value = central + sums[0], s1 = d1 * sums[2], s2 = d2 * sums[3];
        final double radial = -(central + (sums[0] + du * sums[1])), g = file.gm * inverse * inverse;
        out[0] = file.gm * inverse * value;
        for (int a = 0; a < 3; a++) out[1 + a] = g * radial * n[a] + g * (s1 * p1[a] + s2 * p2[a]);
        if (!second) return OK;

        final double m1 = -2 * s1 - du * d1 * sums[5], m2 = -2 * s2 - du * d2 * sums[6];
        final double cotangent = cell.isCap ? 0 : n[2] * cosecant, h11 = d1 * d1 * sums[7];
        final double h12 = d1 * d2 * sums[8] - cotangent * s2, h22 = d2 * d2 * sums[9] + cotangent * s1;
        final double across = cell.isCap ? radial - (n[0] * s1 + n[1] * s2) : radial;
        final double along = 2 * value + 4 * du * sums[1] + du * du * sums[4] - across;
        for (int a = 0; a < 3; a++) {
            final double byN = along * n[a] + m1 * p1[a] + m2 * p2[a];
            final double by1 = m1 * n[a] + h11 * p1[a] + h12 * p2[a], by2 = m2 * n[a] + h12 * p1[a] + h22 * p2[a];
            for (int b = 0; b <= a; b++) {
                out[4 + 3 * a + b] = out[4 + 3 * b + a] =
                    g * inverse * (n[b] * byN + p1[b] * by1 + p2[b] * by2 + (a == b ? across : 0));
            }
        }
        return OK;
    }

    /** The model's gravitational parameter, m^3/s^2. */
    public double getMu() { return file.gm; }

    /** The model's reference radius, m. */
    public double getRadius() { return file.radius; }

    /** The bottom of the table, in metres above the reference radius. */
    public double getLowestAltitude() { return file.lowest; }

    /** The top of the table, in metres above the reference radius. */
    public double getHighestAltitude() { return file.highest; }

    /** The largest error of the acceleration, over GM/r^2 or the dipole field. */
    public double getTolerance() { return file.tolerance; }

    /** False for a magnetic table. */
    public boolean isGravity() { return file.isGravity; }

    /** The model's degree. */
    public int getDegree() { return file.modelDegree; }

    /** The model's order. */
    public int getOrder() { return file.modelOrder; }

    /** The SHA-256 of the model, in hexadecimal. */
    public String getFingerprint() { return file.fingerprint; }

    /** The model's tide system, such as "tide_free". */
    public String getTideSystem() { return file.tideSystem; }

    /** The model's name. */
    public String getName() { return file.name; }
}
