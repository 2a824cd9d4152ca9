// One layer of `method.unet.run`, as products of 16 positions by 8 inputs by 8 outputs on the tensor
// cores. A warp takes 32 positions and up to four slices of GROUP outputs. All sums are integers
// below 2^24, so they are exact and the same as NumPy's.

constexpr int QUAD = 4, ROWS = LANES / QUAD;  // a lane has two channels of each eighth position

// Eight inputs' weights for each of eight outputs; or at a slice's end, what follows the sums.
union alignas(16) Row {
    Features weights[GROUP];
    struct {
        float scale[GROUP], bias[GROUP], lowest[GROUP];
    } last;
};

// Adds to a lane's sums: two channels of its position `upper`, and the same two of `lower`.
__device__ inline void multiply_add(const Features& upper, const Features& lower, const Row& row,
                                    float* sums) {
    const int lane = threadIdx.x % LANES, pair = lane % QUAD;
#if __CUDA_ARCH__ >= 750
    asm("mma.sync.aligned.m16n8k8.row.col.f32.f16.f16.f32 {%0,%1,%2,%3}, {%4,%5}, {%6}, {%0,%1,%2,%3};"
        : "+f"(sums[0]), "+f"(sums[1]), "+f"(sums[2]), "+f"(sums[3])
        : "r"(upper.words[pair]), "r"(lower.words[pair]), "r"(row.weights[lane / QUAD].words[pair]));
#else  // the same sums, for cards before Turing
#pragma unroll
    for (int k = 0; k < 4; ++k) {
#pragma unroll
        for (int c = 0; c < GROUP; ++c)
            sums[k] += (k < 2 ? upper : lower)[c] * row.weights[2 * pair + k % 2][c];
    }
#endif
}

struct Layer {
    CONVOLUTION_FIELDS;
};

template <int SLICES>
__device__ void convolve_slices(const View<Features>& workspace, const Row* rows, const Layer& layer) {
    const FrameBlock block(workspace.size[0]);
    const int size = layer.size, stride = layer.stride, upscale = layer.upscale;
    const int teams = layer.target_groups * upscale * upscale / SLICES;
    const int first_slice = block.index % teams * SLICES, margin = (size - stride) / 2;
    const int slice_rows = size * size * layer.source_groups * layer.parts + 1;
    rows += layer.first_row + first_slice * slice_rows;

    const Picture<Features> own = workspace[block.frame];
    const int target_side = layer.source_side / stride * upscale;
    const FeatureMap source(own, layer.source_start, layer.source_side);
    const FeatureMap target(own, layer.target_start, target_side);
    const FeatureMap skip(own, max(layer.skip_start, 0), target_side);
    const int width = source.width / stride, count = source.height / stride * width;
    const int lane = threadIdx.x % LANES, pair = lane % QUAD;

    for (int first = block.index / teams * THREADS + threadIdx.x - lane; first < count;
         first += block.blocks / teams * THREADS) {
        int y[QUAD], x[QUAD];
#pragma unroll
        for (int n = 0; n < QUAD; ++n) {
            const unsigned position = min(first + n * ROWS + lane / QUAD, count - 1);
            y[n] = position / width, x[n] = position % width;
        }

        float sums[SLICES][2 * QUAD] = {};
        const Row* weights = rows;
#pragma unroll 1
        for (int down = -margin; down < size - margin; ++down) {
#pragma unroll 1
            for (int across = -margin; across < size - margin; ++across) {
                int places[QUAD];
#pragma unroll
                for (int n = 0; n < QUAD; ++n) {
                    places[n] = clamp(y[n] * stride + down, 0, source.height - 1) * source.width +
                                clamp(x[n] * stride + across, 0, source.width - 1);
                }
                const Features* plane = source.data;
#pragma unroll 2
                for (int g = 0; g < layer.source_groups; ++g, plane += source.height * source.width) {
                    const auto add = [&] {
#pragma unroll
                        for (int s = 0; s < SLICES; ++s) {
                            const Row& row = weights[s * slice_rows];
                            multiply_add(plane[places[0]], plane[places[1]], row, sums[s]);
                            multiply_add(plane[places[2]], plane[places[3]], row, sums[s] + 4);
                        }
                        ++weights;
                    };
                    add();
                    if (layer.parts > 1) add();
                }
            }
        }

#pragma unroll
        for (int s = 0; s < SLICES; ++s) {
            const int slice = first_slice + s;
            const int group = slice % layer.target_groups, corner = slice / layer.target_groups;
            const auto last = [&](const float* values) { return Pair{values[2 * pair], values[2 * pair + 1]}; };
            const auto& after = weights[s * slice_rows].last;
            const Pair scale = last(after.scale), bias = last(after.bias), lowest = last(after.lowest);
#pragma unroll
            for (int n = 0; n < QUAD; ++n) {
                if (first + n * ROWS + lane / QUAD >= count) break;
                const int row = y[n] * upscale + corner / 2, column = x[n] * upscale + corner % 2;
                const Pair added = unpack(layer.skip_start < 0 ? 0 : skip(row, column, group).words[pair]);
                const auto value = [&](int c) {
                    const float sum = rintf(sums[s][2 * n + c] * scale.both[c]) + added.both[c];
                    return fminf(fmaxf(sum + bias.both[c], lowest.both[c]), LARGEST);
                };
                target(row, column, group).words[pair] = pack(value(0), value(1));
            }
        }
    }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    convolve(View<Features> workspace, View<Row> parameters, CONVOLUTION_PARAMETERS) {
    const Layer layer = {CONVOLUTION_NAMES};
    const Row* const rows = &parameters(0);
    if (together == 1) convolve_slices<1>(workspace, rows, layer);
    if (together == 2) convolve_slices<2>(workspace, rows, layer);
    if (together == 3) convolve_slices<3>(workspace, rows, layer);
    if (together == 4) convolve_slices<4>(workspace, rows, layer);
}
