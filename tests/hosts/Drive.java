package chebgrav;

import java.io.BufferedOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.DoubleBuffer;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;

/** Does what drive.c does, with segments so small that a table has many. */
public final class Drive {
    public static void main(String[] arguments) throws IOException {
        final DoubleBuffer rows = ByteBuffer.wrap(Files.readAllBytes(Path.of(arguments[0])))
                                            .order(ByteOrder.LITTLE_ENDIAN).asDoubleBuffer();
        try (OutputStream results = new BufferedOutputStream(Files.newOutputStream(Path.of(arguments[1])))) {
            for (int at = 2; at < arguments.length; at++) {
                final ChebyshevTable table;
                try {
                    table = new ChebyshevTable(TableFile.open(Path.of(arguments[at]), 100_000));
                } catch (IOException error) {
                    System.out.println(error.getMessage());
                    continue;
                }
                System.out.write(String.format("opened|%d|%d|%d|%a|%a|%a|%a|%a|%s|%s|%s\n", table.isGravity() ? 1 : 0,
                    table.getDegree(), table.getOrder(), table.getMu(), table.getRadius(), table.getLowestAltitude(),
                    table.getHighestAltitude(), table.getTolerance(), table.getFingerprint(), table.getTideSystem(),
                    table.getName()).getBytes(StandardCharsets.UTF_8));
                for (rows.rewind(); rows.hasRemaining();) {
                    final double[] position = new double[3], out = new double[ChebyshevTable.OUTPUTS];
                    final int status = table.evaluate(position, (int) rows.get(position).get(), out);
                    final ByteBuffer result = ByteBuffer.allocate(8 + 8 * out.length).order(ByteOrder.LITTLE_ENDIAN);
                    result.asDoubleBuffer().put(status).put(out);
                    results.write(result.array());
                }
            }
        }
        System.out.flush();
    }
}
