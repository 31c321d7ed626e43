package chebgrav;

import java.nio.ByteBuffer;

/**
 * The cell that holds a position, and the sum of its series there. The cell is found with the same rounding as in
 * the Python package, so that both give a point on a face to the same cell.
 */
final class Cell {
    final boolean isCap;
    /** Of u, v and w against q = R/r, the colatitude and the longitude; in a cap, against q, x/r and y/r. */
    final double slopeU, slopeV, slopeW;
    private final double u, v, w;
    private final long number;
    private final TableFile file;

    Cell(TableFile file, double[] r, double inverse, double axial) {
        this.file = file;
        final double q = file.radius * inverse;
        int shell = 0;
        while (shell + 2 < file.edges.length && q < file.edges[shell + 1]) shell++;
        final double inner = file.edges[shell], outer = file.edges[shell + 1];
        slopeU = 2 / (inner - outer);
        u = (q - (inner + outer) / 2) * slopeU;

        final int firstBand = file.firstBand[shell], lastBand = file.firstBand[shell + 1] - firstBand - 1;
        final double height = Math.PI / lastBand, south = atan2(axial, r[2]) * (1 / height);
        final int band = Math.min((int) (south + 0.5), lastBand);
        final long first = file.firstCell[firstBand + band];
        isCap = band == 0 || band == lastBand;
        if (isCap) {
            number = first;
            slopeV = slopeW = 1 / Math.sin(height / 2);
            v = r[0] * inverse * slopeV;
            w = r[1] * inverse * slopeW;
        } else {
            final int count = (int) (file.firstCell[firstBand + band + 1] - first);
            final double east = Math.fma(atan2(r[1], r[0]), 0.5 / Math.PI, 0.5) * count;
            final int column = Math.min((int) east, count - 1);
            number = first + column;
            slopeV = 2 / height;
            slopeW = count / Math.PI;
            v = 2 * (south - band);
            w = 2 * (east - column) - 1;
        }
    }

    /** The series W and its derivatives, in the order W, u, v, w and then, if `second`, uu, uv, uw, vv, vw, ww. */
    double[] sum(boolean second) {
        final int degree = file.degree, leading = file.leading;
        final double[] tu = polynomials(u, degree), tv = polynomials(v, degree), tw = polynomials(w, degree);
        // For each (j, k), the sum over i with Ti(u) and with its derivatives.
        final double[] r0 = new double[pairs(degree)], r1 = r0.clone(), r2 = second ? r0.clone() : null;
        final ByteBuffer record = file.segment(number);
        // Of the terms of one i, those before `split` are among the float64, and the rest among the float32.
        int wide = file.offset(number), narrow = wide + 8 * TableFile.termCount(leading);
        for (int i = 0; i <= degree; i++) {
            final int split = pairs(Math.max(leading - i, -1)), end = pairs(degree - i);
            final double t0 = tu[3 * i], t1 = tu[3 * i + 1], t2 = tu[3 * i + 2];
            narrow -= 4 * split;
            for (int n = 0; n < split; n++) {
                final double c = record.getDouble(wide + 8 * n);
                r0[n] += t0 * c;
                r1[n] += t1 * c;
                if (second) r2[n] += t2 * c;
            }
            for (int n = split; n < end; n++) {
                final double c = record.getFloat(narrow + 4 * n);
                r0[n] += t0 * c;
                r1[n] += t1 * c;
                if (second) r2[n] += t2 * c;
            }
            wide += 8 * split;
            narrow += 4 * end;
        }
        double s = 0, su = 0, sv = 0, sw = 0, suu = 0, suv = 0, suw = 0, svv = 0, svw = 0, sww = 0;
        for (int n = r0.length - 1, j = 0, k = degree; n >= 0; n--) { // from the smallest terms to the largest
            final double v0 = tv[3 * j], v1 = tv[3 * j + 1], w0 = tw[3 * k], w1 = tw[3 * k + 1];
            final double vw = v0 * w0, byV = v1 * w0, byW = v0 * w1;
            s += r0[n] * vw;
            su += r1[n] * vw;
            sv += r0[n] * byV;
            sw += r0[n] * byW;
            if (second) {
                suu += r2[n] * vw;
                suv += r1[n] * byV;
                suw += r1[n] * byW;
                svv += r0[n] * tv[3 * j + 2] * w0;
                svw += r0[n] * v1 * w1;
                sww += r0[n] * v0 * tw[3 * k + 2];
            }
            j++;
            if (--k < 0) { // to the next lower j + k
                k = j - 2;
                j = 0;
            }
        }
        return new double[] {s, su, sv, sw, suu, suv, suw, svv, svw, sww};
    }

    /** How many (j, k) have j + k at most `degree`. */
    private static int pairs(int degree) {
        return (degree + 1) * (degree + 2) / 2;
    }

    /** Tn(x) at 3n, followed by its first and second derivatives. */
    private static double[] polynomials(double x, int degree) {
        final double[] t = new double[3 * degree + 3];
        t[0] = t[4] = 1;
        t[3] = x;
        for (int n = 6; n < t.length; n += 3) {
            t[n] = 2 * x * t[n - 3] - t[n - 6];
            t[n + 1] = 2 * x * t[n - 2] + (2 * t[n - 3] - t[n - 5]);
            t[n + 2] = 2 * x * t[n - 1] + (4 * t[n - 2] - t[n - 4]);
        }
        return t;
    }

    private static double atan2(double y, double x) {
        final double lesser = Math.min(Math.abs(x), Math.abs(y)), greater = Math.max(Math.abs(x), Math.abs(y));
        final boolean diagonal = lesser > 0.41421356237309515 * greater;
        final double t = (diagonal ? lesser - greater : lesser) / ((diagonal ? lesser + greater : greater) + 1e-300);
        final double s = t * t, s2 = s * s, s4 = s2 * s2;
        final double low = Math.fma(Math.fma(0.11111109635603796, s, -0.1428571426608229), s2,
                                    Math.fma(0.19999999999898324, s, -0.3333333333333325));
        final double high = Math.fma(Math.fma(0.0573629695934982, s, -0.0664960795339919), s2,
                                     Math.fma(0.07691054614825589, s, -0.09090852527088293));
        final double top = Math.fma(0.022748939747679543, s, -0.04483218628987248);
        double angle = Math.fma(t * s, Math.fma(Math.fma(top, s4, high), s4, low), t + (diagonal ? Math.PI / 4 : 0));
        if (Math.abs(y) > Math.abs(x)) angle = Math.PI / 2 - angle;
        return Math.copySign(x < 0 ? Math.PI - angle : angle, y);
    }
}
