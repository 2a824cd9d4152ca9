// One layer of `method.unet.run`. A block computes one slice of it, GROUP channels, for a stretch of
// positions. All sums are integers below 2^24, so they are exact and the same as NumPy's.

struct alignas(16) Row {
    float items[GROUP];
};

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    convolve(View<Features> workspace, View<Row> parameters, CONVOLUTION_PARAMETERS) {
    __shared__ Row rows[MOST_TAPS + 3];
    const FrameBlock block(workspace.size[0]);
    const int slices = target_groups * upscale * upscale, slice = block.index % slices;
    const int taps = size * size * source_groups * GROUP, margin = (size - stride) / 2;
    for (int k = threadIdx.x; k < taps + 3; k += THREADS)
        rows[k] = parameters(first_row + slice * (taps + 3) + k);
    __syncthreads();

    const Picture<Features> own = workspace[block.frame];
    const int target_side = source_side / stride * upscale;
    const FeatureMap source(own, source_start, source_side), target(own, target_start, target_side);
    const FeatureMap skip(own, max(skip_start, 0), target_side);
    const int width = source.width / stride, count = source.height / stride * width;
    const int group = slice % target_groups, corner = slice / target_groups;
    const long long plane = (long long)source.height * source.width;

    constexpr int AT_ONCE = POSITIONS * THREADS;
    for (int first = block.index / slices * AT_ONCE + threadIdx.x; first < count;
         first += block.blocks / slices * AT_ONCE) {
        int y[POSITIONS], x[POSITIONS];
#pragma unroll
        for (int n = 0; n < POSITIONS; ++n) {
            const unsigned position = min(first + n * THREADS, count - 1);
            y[n] = position / width, x[n] = position % width;
        }

        float sums[POSITIONS][GROUP] = {};
        const Row* weights = rows;
#pragma unroll 1
        for (int down = -margin; down < size - margin; ++down) {
#pragma unroll 1
            for (int across = -margin; across < size - margin; ++across) {
                const Features* inputs[POSITIONS];
#pragma unroll
                for (int n = 0; n < POSITIONS; ++n) {
                    inputs[n] = &source(clamp(y[n] * stride + down, 0, source.height - 1),
                                        clamp(x[n] * stride + across, 0, source.width - 1));
                }
#pragma unroll 1
                for (int g = 0; g < source_groups; ++g, weights += GROUP) {
#pragma unroll
                    for (int n = 0; n < POSITIONS; ++n) {
                        const Features input = inputs[n][g * plane];
#pragma unroll
                        for (int k = 0; k < GROUP; ++k) {
                            const float value = input[k];
#pragma unroll
                            for (int c = 0; c < GROUP; ++c)
                                sums[n][c] = fmaf(value, weights[k].items[c], sums[n][c]);
                        }
                    }
                }
            }
        }

        const Row &scale = rows[taps], &bias = rows[taps + 1], &lowest = rows[taps + 2];
#pragma unroll
        for (int n = 0; n < POSITIONS; ++n) {
            if (first + n * THREADS >= count) break;
            const int row = y[n] * upscale + corner / upscale;
            const int column = x[n] * upscale + corner % upscale;
            const Features added = skip_start < 0 ? Features::of({}) : skip(row, column, group);
#pragma unroll
            for (int c = 0; c < GROUP; ++c) {
                const float value = rintf(sums[n][c] * scale.items[c]) + added[c] + bias.items[c];
                sums[n][c] = fminf(fmaxf(value, lowest.items[c]), LARGEST);
            }
            target(row, column, group) = Features::of(sums[n]);
        }
    }
}
