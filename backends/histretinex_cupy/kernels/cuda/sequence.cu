// The passes of `method.flow` and `method.temporal_denoise` over a frame's pixels, which are
// (colours, H, W) planes. Beyond the edges the nearest pixel repeats. What they leave on grids is
// worked on by the method's own code.

using Planes = View<float>;

__device__ inline float sample(const Planes& planes, int c, int y, int x) {
    return planes(c, clamp(y, 0, planes.size[1] - 1), clamp(x, 0, planes.size[2] - 1));
}

// `flow.luma`
__device__ inline float luma_at(const Planes& planes, int y, int x) {
    const float first = sample(planes, 0, y, x);
    if (planes.size[0] == 1) return first;
    return (first + sample(planes, 1, y, x) + sample(planes, 2, y, x)) * (1.0f / 3);
}

// Where a pixel comes from, by the vector of its square: a whole place, and the fractions beyond it.
struct Source {
    int y, x;
    float down, across;

    __device__ Source(const Planes& flow, int side, int row, int column) {
        const float dy = flow(0, row / side, column / side), dx = flow(1, row / side, column / side);
        y = row + (int)floorf(dy), x = column + (int)floorf(dx);
        down = dy - floorf(dy), across = dx - floorf(dx);
    }
};

// The sum over so many neighbouring lanes.
template <int COUNT>
__device__ float lane_sum(float value) {
#pragma unroll
    for (int apart = 1; apart < COUNT; apart *= 2) value += __shfl_xor_sync(ALL_LANES, value, apart);
    return value;
}

// Calls visit(row of squares, x, whether this thread writes the square), for each column of pixels
// in each row of squares. Whole warps run, so that they can sum across: the last column repeats.
template <int SIDE, typename Visit>
__device__ void for_each_column(const Planes& planes, Visit visit) {
    const int width = planes.size[2], whole_warps = (width + LANES - 1) / LANES * LANES;
    FrameBlock(1).for_each_place(planes.size[1] / SIDE, whole_warps, [&](int row, int x) {
        visit(row, min(x, width - 1), x % SIDE == 0 && x < width);
    });
}

// `temporal_denoise._energies`: how a pixel differs from the past.
struct Difference {
    float colours[3] = {}, luma;
    int count;

    __device__ Difference(const Planes& frame, const Planes& past, int y, int x) : count(frame.size[0]) {
#pragma unroll
        for (int c = 0; c < 3; ++c)
            if (c < count) colours[c] = frame(c, y, x) - past(c, y, x);
        luma = (colours[0] + colours[1] + colours[2]) * (1.0f / count);
    }

    __device__ Colour energies(float blurred) const {
        float chroma = 0;
#pragma unroll
        for (int c = 0; c < 3; ++c)
            if (c < count) chroma += (colours[c] - luma) * (colours[c] - luma);
        return {blurred * blurred, (luma - blurred) * (luma - blurred), chroma * (1.0f / count)};
    }
};

extern "C" __global__ void __launch_bounds__(THREADS) halve_luma(Planes planes, Planes out) {
    FrameBlock(1).for_each_place(out.size[1], out.size[2], [&](int y, int x) {
        const auto column = [&](int k) {
            const auto at = [&](int down) { return luma_at(planes, 2 * y + down, 2 * x + k); };
            return (at(-1) + at(2)) + 3 * (at(0) + at(1));
        };
        out(0, y, x) = ((column(-1) + column(2)) + 3 * (column(0) + column(1))) * (1.0f / 64);
    });
}

extern "C" __global__ void __launch_bounds__(THREADS)
    match_blocks(Planes frame, Planes past, Planes flow, Planes out) {
    for_each_column<BLOCK>(frame, [&](int row, int x, bool writes) {
        float sums[6] = {};
        for (int y = row * BLOCK; y < (row + 1) * BLOCK; ++y) {
            const Source from(flow, BLOCK, y, x);
            const auto down = [&](int k) {
                return (1 - from.down) * sample(past, 0, from.y, from.x + k) +
                       from.down * sample(past, 0, from.y + 1, from.x + k);
            };
            const float d = frame(0, y, x) - ((1 - from.across) * down(0) + from.across * down(1));
            const float gy = (sample(frame, 0, y + 1, x) - sample(frame, 0, y - 1, x)) * 0.5f;
            const float gx = (sample(frame, 0, y, x + 1) - sample(frame, 0, y, x - 1)) * 0.5f;
            sums[0] += gy * gy, sums[1] += gx * gx, sums[2] += gy * gx;
            sums[3] += gy * d, sums[4] += gx * d, sums[5] += d * d;
        }
#pragma unroll
        for (int k = 0; k < 6; ++k)
            if (const float sum = lane_sum<BLOCK>(sums[k]); writes) out(k, row, x / BLOCK) = sum;
    });
}

// `flow.cubic_taps`
struct Cubic {
    float taps[4];

    __device__ explicit Cubic(float t) {
        const float u = 1 - t;
        taps[0] = CUBIC * t * (u * u), taps[1] = u * (1 + t - (CUBIC + 2) * (t * t));
        taps[2] = t * (1 + u - (CUBIC + 2) * (u * u)), taps[3] = CUBIC * u * (t * t);
    }

    template <typename Read>
    __device__ float of(Read read) const {
        return taps[0] * read(-1) + taps[1] * read(0) + taps[2] * read(1) + taps[3] * read(2);
    }
};

extern "C" __global__ void __launch_bounds__(THREADS) warp(Planes planes, Planes flow, Planes out) {
    FrameBlock(1).for_each_place(out.size[1], out.size[2], [&](int y, int x) {
        const Source from(flow, MOTION_CELL, y, x);
        const Cubic down(from.down), across(from.across);
        for (int c = 0; c < out.size[0]; ++c) {
            out(c, y, x) = across.of([&](int right) {
                return down.of([&](int k) { return sample(planes, c, from.y + k, from.x + right); });
            });
        }
    });
}

// `sums` has the planes of `Change.squared_sums`, `energies` and `moments`, in that order.
extern "C" __global__ void __launch_bounds__(THREADS)
    measure_change(Planes frame, Planes past, View<float> last, View<float> luma, Planes sums) {
    const int height = frame.size[1], width = frame.size[2];
    for_each_column<MOTION_CELL>(frame, [&](int row, int x, bool writes) {
        const auto blurred_across = [&](int y) {
            const auto at = [&](int k) {
                return Difference(frame, past, clamp(y, 0, height - 1), clamp(k, 0, width - 1)).luma;
            };
            return (at(x - 1) + at(x + 1)) + 2 * at(x);
        };
        const int top = row * MOTION_CELL;
        float colours[3] = {}, found[6] = {};
        float above = blurred_across(top - 1), own = blurred_across(top);
        for (int y = top; y < top + MOTION_CELL; ++y) {
            const float below = blurred_across(y + 1), blurred = ((above + below) + 2 * own) / 16;
            const Difference difference(frame, past, y, x);
            const Colour energies = difference.energies(blurred);
#pragma unroll
            for (int k = 0; k < 3; ++k) colours[k] += difference.colours[k], found[1 + k] += energies[k];
            found[4] += blurred, found[5] += blurred * last(y, x);
            if (x % LANES == threadIdx.x % LANES) luma(y, x) = blurred;  // not a repeated column
            above = own, own = below;
        }
#pragma unroll
        for (float& sum : colours) sum = lane_sum<MOTION_CELL>(sum), found[0] += sum * sum;
#pragma unroll
        for (int k = 0; k < 6; ++k) {
            const float sum = k ? lane_sum<MOTION_CELL>(found[k]) : found[0];
            if (writes) sums(k, row, x / MOTION_CELL) = sum;
        }
    });
}

extern "C" __global__ void __launch_bounds__(THREADS)
    blend_past(Planes frame, Planes past, View<float> luma, View<float> weights, Planes sensitivity) {
    FrameBlock(1).for_each_place(frame.size[1], frame.size[2], [&](int y, int x) {
        const Difference difference(frame, past, y, x);
        const Colour energies = difference.energies(luma(y, x));
        const auto ratio = [&](int k) { return energies[k] * sensitivity(k, y / TILE, x / TILE); };
        const float stays = ramp(fmaxf(fmaxf(ratio(0), ratio(1)), ratio(2)), PIXEL_STAYS);
        const Between<MOTION_CELL> row(y, weights.size[0]), column(x, weights.size[1]);
        const float share = stays * bilinear(row, column, weights);
#pragma unroll
        for (int c = 0; c < 3; ++c)
            if (c < difference.count) frame(c, y, x) -= share * difference.colours[c];
    });
}
