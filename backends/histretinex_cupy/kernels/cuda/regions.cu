// `method.regions.fit_region_curves`: a block for each frame, and a thread for each region.

static_assert(SIDE * SIDE == THREADS, "a block has a thread for each region");

// A blur with nothing beyond the ends of the line, whose middle tap is 1.
template <int TAPS, typename Read>
__device__ float blur(const int (&taps)[TAPS], int middle, int size, Read read) {
    float sum = 0;
#pragma unroll
    for (int k = 0; k < TAPS; ++k) {
        const int place = middle + k - TAPS / 2;
        if (place >= 0 && place < size) sum += read(place) * ((float)taps[k] / taps[TAPS / 2]);
    }
    return sum;
}

// `method.regions._histograms`
__device__ void count_cells(const Picture<float>& cells, float to_share, float floor, float scale,
                            unsigned (&counts)[KNOTS][THREADS]) {
    const int down = (cells.height - 1) / SAMPLES + 1, across = (cells.width - 1) / SAMPLES + 1;
    const int rows = (cells.height - down / 2 - 1) / down + 1;
    const int columns = (cells.width - across / 2 - 1) / across + 1;
    for (int k = threadIdx.x; k < rows * columns; k += THREADS) {
        const int y = k / columns, x = k % columns;
        const float level = cells(y * down + down / 2, x * across + across / 2);
        if (!(level > 0)) continue;
        const float knot = knot_position(above_floor(level * to_share, floor), scale);
        const int lower = (int)fminf(knot, KNOTS - 2);
        const unsigned onward = __float2int_rn((knot - lower) * STEPS);
        const int region =
            (2 * y + 1) * SIDE / (2 * rows) * SIDE + (2 * x + 1) * SIDE / (2 * columns);
        atomicAdd(&counts[lower][region], STEPS - onward);
        atomicAdd(&counts[lower + 1][region], onward);
    }
}

extern "C" __global__ void __launch_bounds__(THREADS)
    map_light(View<float> centre, View<double> span, GlobalCurve curve, RegionCurves regions) {
    __shared__ unsigned counts[KNOTS][THREADS];
    __shared__ float columns[KNOTS][THREADS];
    constexpr int spatial[] = SPATIAL_TAPS, range[] = RANGE_TAPS;
    const int frame = blockIdx.x, region = threadIdx.x, y = region / SIDE, x = region % SIDE;
    for (int k = 0; k < KNOTS; ++k) counts[k][region] = 0;
    __syncthreads();
    count_cells(centre[frame], span(frame) / TOP, curve.floor(frame), curve.scale(frame), counts);
    __syncthreads();
    for (int k = 0; k < KNOTS; ++k)
        columns[k][region] = blur(spatial, y, SIDE, [&](int n) { return counts[k][n * SIDE + x]; });
    __syncthreads();

    float shares[KNOTS], gains[KNOTS], total = 0;
#pragma unroll
    for (int k = 0; k < KNOTS; ++k) {
        shares[k] = blur(spatial, x, SIDE, [&](int n) { return columns[k][y * SIDE + n]; });
        gains[k] = curve.gains(frame, k), total += shares[k];
    }
#pragma unroll
    for (float& share : shares) share /= total + TINY;

    // From white down, so that each value can be held under the next.
    float spare = 0, next_level = 0, next_value = 0;
#pragma unroll
    for (int k = KNOTS - 1; k >= 0; --k) {
        const float weight = blur(range, k, KNOTS, [&](int n) { return shares[n]; });
        const float weighted_gain = blur(range, k, KNOTS, [&](int n) { return shares[n] * gains[n]; });
        const float level = curve.levels(frame, k), least = LEAST_RISE * (level * gains[k]);
        const float wanted = region_value(level, gains[k], weight, weighted_gain);
        spare = k == KNOTS - 1 ? wanted - least : fminf(spare, wanted - least);
        const float value = spare + least;
        if (k < KNOTS - 1) {
            const float slope = (next_value - value) / (next_level - level);
            regions.slope(frame, y, x, k) = slope;
            regions.offset(frame, y, x, k) = value - slope * level;
        }
        next_level = level, next_value = value;
    }
}
