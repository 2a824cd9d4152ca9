// `method.curve.apply`: scale the colours by curve(V) / V.

#if PLAIN
// Each level's gain in 65536ths, since converting between integers and floats is slow.
struct Table {
    unsigned gain[BINS];

    __device__ void fill(const Gains& gains, int frame) {
        const float held = fminf(fmaxf(gain_at(gains, frame, threadIdx.x), 0.0f), BINS);
        gain[threadIdx.x] = (unsigned)(held * 65536 + 0.5f);
    }

    __device__ void brighten(Run run, float, float, const Runs& target, int y, int x) const {
        unsigned own[RUN], scaled[RUN * CHANNELS];
#pragma unroll
        for (int k = 0; k < RUN; ++k) own[k] = gain[run.pixels[k].level()];
#pragma unroll
        for (int k = 0; k < RUN * CHANNELS; ++k) {
            const unsigned factor = k % CHANNELS < COLOURS ? own[k / CHANNELS] : 65536;
            scaled[k] = min(run.sample(k) * factor + 32768, 0xffffffu);
            run.sample(k) = scaled[k] >> 16;
        }
        // Picking each third byte saves the shifts.
        run.write(target, y, x, [&](int number) {
            const auto at = [&](int k) { return scaled[Run::place(number, k)]; };
            const unsigned low = __byte_perm(at(0), at(1), 0x62);
            return Quad{{__byte_perm(low, __byte_perm(at(2), at(3), 0x62), 0x5410)}};
        });
    }
};
#else
struct Table {
    struct alignas(8) Line {
        float slope, offset;
    } lines[BINS];

    __device__ void fill(const Gains& gains, int frame) {
        lines[threadIdx.x] = {gains.slope(frame, threadIdx.x), gains.offset(frame, threadIdx.x)};
    }

    __device__ void brighten(Run run, float white, float scale, const Runs& target, int y,
                             int x) const {
#pragma unroll
        for (Pixel& pixel : run.pixels) {
            const float value = pixel.brightness(white);
            const Line line = lines[(int)fminf(value * scale, TOP)];
            const float gain = line.slope + __fdividef(line.offset, fmaxf(value, TINY));
#pragma unroll
            for (int c = 0; c < COLOURS; ++c)
                store(widen(pixel.samples[c]) * gain, white, pixel.samples[c]);
        }
        run.write(target, y, x, [&](int number) { return run.quad(number); });
    }
};
#endif

// `out` may be `pixels`: a thread reads all of its run before it writes any of it.
extern "C" __global__ void __launch_bounds__(THREADS)
    apply(View<Sample> pixels, float white, Gains gains, View<Sample> out) {
    __shared__ Table table;
    const FrameBlock block(pixels.size[0]);
    const float scale = gains.scale(block.frame);
    table.fill(gains, block.frame);
    __syncthreads();

    // Rows without gaps are one long row, which is aligned whatever the width.
    Picture<Sample> from = pixels[block.frame], to = out[block.frame];
    const long long area = (long long)from.height * from.width;
    const bool flat = from.stride[0] == from.width * from.stride[1] &&
                      to.stride[0] == to.width * to.stride[1] && area < 1 << 30;
    const int height = flat ? TILE_HEIGHT : from.height;
    const int width = flat ? (area - 1) / TILE_HEIGHT + 1 : from.width;
    if (flat) {
        from.height = 1, from.width = to.width = area;
        from.stride[0] = to.stride[0] = 0;
    }
    const Runs source(from), target(to);
    const int down = flat ? 0 : WARPS, across = flat ? THREADS * RUN : 0;

    block.for_each_tile(height, width, [&](int top, int left) {
        int y = flat ? 0 : top + threadIdx.x / LANES;
        int x = flat ? left * TILE_HEIGHT + threadIdx.x * RUN : left + threadIdx.x % LANES * RUN;
#pragma unroll
        for (int k = 0; k < TILE_HEIGHT / WARPS; ++k, y += down, x += across) {
            if (y >= source.height || x >= source.width) break;
            table.brighten(Run(source, y, x), white, scale, target, y, x);
        }
    });
}
