package chebgrav;

import java.util.List;
import java.util.Locale;
import java.util.Objects;
import org.hipparchus.CalculusFieldElement;
import org.hipparchus.analysis.differentiation.Derivative;
import org.hipparchus.exception.DummyLocalizable;
import org.hipparchus.geometry.euclidean.threed.FieldVector3D;
import org.hipparchus.geometry.euclidean.threed.Vector3D;
import org.hipparchus.util.Binary64;
import org.orekit.errors.OrekitException;
import org.orekit.forces.ForceModel;
import org.orekit.forces.gravity.NewtonianAttraction;
import org.orekit.forces.gravity.potential.TideSystem;
import org.orekit.forces.gravity.potential.TideSystemProvider;
import org.orekit.frames.FieldStaticTransform;
import org.orekit.frames.Frame;
import org.orekit.frames.StaticTransform;
import org.orekit.propagation.FieldSpacecraftState;
import org.orekit.propagation.SpacecraftState;
import org.orekit.time.AbsoluteDate;
import org.orekit.utils.ParameterDriver;

/**
 * A table in the place of Orekit's {@code HolmesFeatherstoneAttractionModel}. Like that model, it leaves the central
 * term to the propagator, and has GM as its one parameter.
 */
public final class TableAttractionModel implements ForceModel, TideSystemProvider {
    private final Frame bodyFrame;
    private final BodyRotation rotation;
    private final ChebyshevTable table;
    private final ForceModel fallback;
    private final boolean fallbackTakesMu;
    private final ParameterDriver mu;

    /** A model that throws an {@link OrekitException} outside the table's range. */
    public TableAttractionModel(Frame bodyFrame, ChebyshevTable table) {
        this(bodyFrame, table, null);
    }

    /**
     * A model that leaves to another what the table cannot give: positions outside its range, and derivatives above
     * the first order.
     *
     * @param fallback the same field without its central term, or null to throw
     */
    public TableAttractionModel(Frame bodyFrame, ChebyshevTable table, ForceModel fallback) {
        if (!table.isGravity()) throw error("the table of %s is magnetic; a force model needs gravity", table.getName());
        if (fallback instanceof NewtonianAttraction) {
            throw error("the fallback must leave out the central term, which the propagator adds");
        }
        this.bodyFrame = Objects.requireNonNull(bodyFrame, "bodyFrame");
        rotation = new BodyRotation(bodyFrame);
        this.table = table;
        this.fallback = fallback;
        mu = new ParameterDriver(NewtonianAttraction.CENTRAL_ATTRACTION_COEFFICIENT, table.getMu(), 0x1p32, 0,
                                 Double.POSITIVE_INFINITY);
        fallbackTakesMu = fallback != null && fallback.getParametersDrivers().size() == 1
                          && fallback.isSupported(mu.getName());
    }

    /** The table that the model sums. */
    public ChebyshevTable getTable() {
        return table;
    }

    /** The present value of the parameter GM, m^3/s^2. */
    public double getMu() {
        return mu.getValue();
    }

    @Override
    public TideSystem getTideSystem() {
        switch (table.getTideSystem()) {
            case "tide_free": return TideSystem.TIDE_FREE;
            case "zero_tide": return TideSystem.ZERO_TIDE;
            default: return TideSystem.UNKNOWN;
        }
    }

    @Override
    public List<ParameterDriver> getParametersDrivers() {
        return List.of(mu);
    }

    @Override
    public boolean dependsOnPositionOnly() {
        return fallback == null || fallback.dependsOnPositionOnly();
    }

    @Override
    public void init(SpacecraftState start, AbsoluteDate target) {
        if (fallback != null) fallback.init(start, target);
    }

    @Override
    public Vector3D acceleration(SpacecraftState state, double[] parameters) {
        final StaticTransform toBody = rotation.from(state.getFrame(), state.getDate());
        final double[] out = sum(toBody.transformPosition(state.getPosition()), false);
        if (out == null) {
            return fallback.acceleration(state, fallbackTakesMu ? parameters : fallback.getParameters(state.getDate()));
        }
        final Vector3D acceleration = toBody.getRotation().applyInverseTo(new Vector3D(out[1], out[2], out[3]));
        return acceleration.scalarMultiply(parameters[0] / table.getMu());
    }

    /** The partials come from the table's own gradient. */
    @Override
    public <T extends CalculusFieldElement<T>> FieldVector3D<T> acceleration(FieldSpacecraftState<T> state, T[] parameters) {
        final T one = state.getDate().getField().getOne();
        if (!(one instanceof Binary64 || one instanceof Derivative && ((Derivative<?>) one).getOrder() <= 1)) {
            if (fallback != null) return fallBack(state, parameters);
            throw error("a table gives derivatives of the first order only; give a fallback for this %s",
                        one.getClass().getSimpleName());
        }
        final StaticTransform toBody = rotation.from(state.getFrame(), state.getDate().toAbsoluteDate());
        final double[] out = sum(toBody.transformPosition(state.getPosition().toVector3D()), true);
        if (out == null) return fallBack(state, parameters);
        final FieldVector3D<T> acceleration;
        if (state.getDate().hasZeroField()) {
            acceleration = linear(unrotated(out, toBody.getRotation().getMatrix()), state.getPosition());
        } else { // the rotation has derivatives too
            final FieldStaticTransform<T> varying = state.getFrame().getStaticTransformTo(bodyFrame, state.getDate());
            acceleration = varying.getRotation().applyInverseTo(linear(out, varying.transformPosition(state.getPosition())));
        }
        return acceleration.scalarMultiply(parameters[0].divide(table.getMu()));
    }

    /** The acceleration in `out`, plus its gradient times the differential of the position. */
    private static <T extends CalculusFieldElement<T>> FieldVector3D<T> linear(double[] out, FieldVector3D<T> position) {
        final T x = position.getX().getAddendum(), y = position.getY().getAddendum(), z = position.getZ().getAddendum();
        return new FieldVector3D<>(x.linearCombination(out[4], x, out[5], y, out[6], z).add(out[1]),
                                   x.linearCombination(out[7], x, out[8], y, out[9], z).add(out[2]),
                                   x.linearCombination(out[10], x, out[11], y, out[12], z).add(out[3]));
    }

    /** The acceleration and the gradient in the frame from which `m` rotates. */
    private static double[] unrotated(double[] out, double[][] m) {
        final double[] result = new double[out.length];
        for (int i = 0; i < 3; i++) {
            for (int a = 0; a < 3; a++) {
                result[1 + i] += m[a][i] * out[1 + a];
                final double element = m[0][i] * out[4 + a] + m[1][i] * out[7 + a] + m[2][i] * out[10 + a];
                for (int j = 0; j < 3; j++) result[4 + 3 * i + j] += element * m[a][j];
            }
        }
        return result;
    }

    private <T extends CalculusFieldElement<T>> FieldVector3D<T> fallBack(FieldSpacecraftState<T> state, T[] parameters) {
        return fallback.acceleration(
            state, fallbackTakesMu ? parameters : fallback.getParameters(state.getDate().getField(), state.getDate()));
    }

    /** The table's outputs without the central term, or null if the fallback must answer. */
    private double[] sum(Vector3D position, boolean withGradient) {
        final double[] out = new double[ChebyshevTable.OUTPUTS];
        final int status = table.evaluate(position.toArray(), withGradient, 0, out);
        if (status == ChebyshevTable.OK) return out;
        if (status == ChebyshevTable.BAD_POSITION) throw error("the position is not finite");
        if (fallback != null) return null;
        throw error("the position is at %.3f km, outside the table's range (%.3f to %.3f km); give a fallback, or "
                    + "build a wider table", (position.getNorm() - table.getRadius()) / 1e3,
                    table.getLowestAltitude() / 1e3, table.getHighestAltitude() / 1e3);
    }

    private static OrekitException error(String format, Object... values) {
        return new OrekitException(new DummyLocalizable("{0}"), String.format(Locale.ROOT, format, values));
    }
}
