package chebgrav;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.channels.FileChannel;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.zip.CRC32C;

/** An exported table, checked and mapped into memory. It refuses the same files as chebgrav.h. */
final class TableFile {
    private static final long MAGIC = 0x1A0A0D4245484389L;
    private static final int FORMAT = 1, MAX_DEGREE = 19, HEADER_BYTES = 320, TAIL_BYTES = 32, MOST_PARTS = 1 << 24;
    private static final String FOREIGN = "it is not an exported table; write one with `chebgrav export`";
    private static final String INCONSISTENT = "its cell layout is inconsistent";

    final boolean isGravity;
    final int degree, leading, modelDegree, modelOrder, recordBytes;
    final double gm, radius, tolerance, lowest, highest;
    final String fingerprint, tideSystem, name;
    /** R/r at the faces of the shells, from the bottom up. */
    final double[] edges;
    /** The first band of each shell and the first cell of each band, each with one more at the end. */
    final int[] firstBand;
    final long[] firstCell;
    /** A buffer holds under 2 GB, so the records lie in segments of 2 to the power `shift` cells. */
    private final ByteBuffer[] segments;
    private final int shift;
    private final Path path;

    static TableFile open(Path path, int segmentBytes) throws IOException {
        if (!Files.exists(path)) throw refusal(path, "No such file or directory");
        if (!Files.isRegularFile(path)) throw refusal(path, FOREIGN);
        if (!Files.isReadable(path)) throw refusal(path, "Permission denied");
        try (FileChannel channel = FileChannel.open(path)) {
            return new TableFile(path, channel, segmentBytes);
        }
    }

    private TableFile(Path path, FileChannel channel, int segmentBytes) throws IOException {
        this.path = path;
        final long size = channel.size();
        final ByteBuffer head = map(channel, 0, Math.min(size, HEADER_BYTES));
        checkWhole(channel, head);

        degree = head.getInt(28);
        leading = head.getInt(32);
        require(degree >= 2 && degree <= MAX_DEGREE && leading >= 1 && leading <= degree,
                "its Chebyshev degrees are out of range");
        for (int at = 56; at < 96; at += 8) {
            require(Double.isFinite(head.getDouble(at)) && (at >= 80 || head.getDouble(at) > 0),
                    "a constant of its model is out of range");
        }
        require(unsigned(head, 24) <= 1 && head.get(191) == 0 && head.get(319) == 0, "its header is not valid");
        isGravity = head.getInt(24) == 1;
        modelDegree = head.getInt(44);
        modelOrder = head.getInt(48);
        gm = head.getDouble(56);
        radius = head.getDouble(64);
        tolerance = head.getDouble(72);
        lowest = head.getDouble(80);
        highest = head.getDouble(88);
        fingerprint = text(head, 96, 64);
        tideSystem = text(head, 160, 32);
        name = text(head, 192, 128);
        recordBytes = (4 * (termCount(degree) + termCount(leading)) + 31) / 32 * 32;

        final long shells = unsigned(head, 36), bands = unsigned(head, 40);
        final long start = (HEADER_BYTES + 8 * (shells + 1) + 4 * (shells + bands) + 63) / 64 * 64;
        require(shells > 0 && start + TAIL_BYTES <= size && start <= Integer.MAX_VALUE, INCONSISTENT);
        edges = new double[(int) shells + 1];
        firstBand = new int[(int) shells + 1];
        firstCell = new long[(int) bands + 1];
        readLayout(map(channel, HEADER_BYTES, start - HEADER_BYTES));
        final long cells = firstCell[(int) bands], room = size - start - TAIL_BYTES;
        require(room % recordBytes == 0 && room / recordBytes == cells, INCONSISTENT);

        shift = 31 - Integer.numberOfLeadingZeros(segmentBytes / recordBytes);
        segments = new ByteBuffer[(int) ((cells - 1) >> shift) + 1];
        for (int s = 0; s < segments.length; s++) {
            final long first = (long) s << shift, count = Math.min(1L << shift, cells - first);
            segments[s] = map(channel, start + first * recordBytes, count * recordBytes);
        }
    }

    /** The buffer that holds a cell's record. */
    ByteBuffer segment(long cell) {
        return segments[(int) (cell >> shift)];
    }

    /** Where that record starts in its buffer. */
    int offset(long cell) {
        return (int) (cell & (1L << shift) - 1) * recordBytes;
    }

    private void checkWhole(FileChannel channel, ByteBuffer head) throws IOException {
        final long size = channel.size();
        require(size >= 8 && head.getLong(0) == MAGIC, FOREIGN);
        if (size >= 12) {
            require(head.getInt(8) == FORMAT, "it has format " + unsigned(head, 8)
                    + ", and this reader knows format " + FORMAT + "; use a later chebgrav");
        }
        require(size >= HEADER_BYTES, "it is cut short within its header; export it again");
        require(head.getLong(16) == size, "it has " + size + " bytes, and its header says "
                + Long.toUnsignedString(head.getLong(16)) + "; copy or export it again");
        final CRC32C checksum = new CRC32C();
        final ByteBuffer block = ByteBuffer.allocate(1 << 18);
        for (channel.position(16); channel.read(block) > 0; block.clear()) checksum.update(block.flip());
        require(checksum.getValue() == unsigned(head, 12),
                "its checksum is wrong, so it is damaged; copy or export it again");
    }

    private void readLayout(ByteBuffer lists) throws IOException {
        final int shells = edges.length - 1, bands = firstCell.length - 1;
        final int shellBands = 8 * edges.length, bandCells = shellBands + 4 * shells;
        lists.asDoubleBuffer().get(edges);
        for (int b = 0; b < bands; b++) {
            final int count = lists.getInt(bandCells + 4 * b);
            require(count >= 1 && count <= MOST_PARTS, INCONSISTENT);
            firstCell[b + 1] = firstCell[b] + count;
        }
        for (int s = 0; s < shells; s++) {
            final int count = lists.getInt(shellBands + 4 * s), first = firstBand[s], end = first + count;
            require(0 < edges[s + 1] && edges[s + 1] < edges[s] && edges[s] < 2, INCONSISTENT);
            require(count >= 7 && count <= MOST_PARTS && end <= bands, INCONSISTENT);
            require(firstCell[first + 1] - firstCell[first] == 1 && firstCell[end] - firstCell[end - 1] == 1,
                    INCONSISTENT);
            firstBand[s + 1] = end;
        }
        require(firstBand[shells] == bands, INCONSISTENT);
    }

    private void require(boolean holds, String flaw) throws IOException {
        if (!holds) throw refusal(path, flaw);
    }

    private static IOException refusal(Path path, String flaw) {
        return new IOException("cannot open " + path + ": " + flaw);
    }

    static int termCount(int degree) {
        return (degree + 1) * (degree + 2) * (degree + 3) / 6;
    }

    private static ByteBuffer map(FileChannel channel, long start, long bytes) throws IOException {
        return channel.map(FileChannel.MapMode.READ_ONLY, start, bytes).order(ByteOrder.LITTLE_ENDIAN);
    }

    private static long unsigned(ByteBuffer buffer, int at) {
        return Integer.toUnsignedLong(buffer.getInt(at));
    }

    private static String text(ByteBuffer buffer, int at, int most) {
        final byte[] bytes = new byte[most];
        buffer.duplicate().position(at).get(bytes);
        return new String(bytes, StandardCharsets.UTF_8).split("\0", 2)[0];
    }
}
