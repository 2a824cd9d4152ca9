// `method.denoise.denoise`: all passes of the filter, and the curve, without leaving the block.
// A block smooths a square with a margin of REACH. Each pass spoils more of the margin, and the
// last leaves exactly the square right.

constexpr int SQUARE = TILE_HEIGHT;
constexpr int WINDOW = SQUARE + 2 * REACH;
constexpr int RUN = (WINDOW - 1) / (THREADS / WINDOW) + 1;  // a thread's places, down one column

struct Scale {
    int distance;
    float luma_edge, chroma_edge;
};
__device__ const Scale scales[] = SCALES;

// `method.denoise.Plan`
struct Plan {
    View<float> luma_noise, chroma_noise, caution, easing;
};

// `method.noise.split_colour` and `join_colour`. Grey has no chroma.
struct Colour {
    float luma, warm, purple;

    __device__ static Colour split(const Pixel& pixel, bool grey) {
        if (grey) return {pixel[0], 0, 0};
        const float outer = pixel[0] + pixel[2];
        return {(outer + pixel[1]) * (1.0f / 3), (pixel[0] - pixel[2]) * 0.5f,
                outer * 0.25f - pixel[1] * 0.5f};
    }

    __device__ float channel(int c) const {
        const float outer = luma + purple * (2.0f / 3);
        return c == 0 ? outer + warm : c == 1 ? luma - purple * (4.0f / 3) : outer - warm;
    }

    __device__ float brightness(float white) const {
        return fminf(fmaxf(fmaxf(fmaxf(channel(0), channel(1)), channel(2)), 0.0f), white);
    }

    __device__ Colour times(float for_luma, float for_chroma) const {
        return {luma * for_luma, warm * for_chroma, purple * for_chroma};
    }
};

__device__ inline float tap(float edge) {
    const float root = fmaxf(0.5f - 0.5f * edge, 0.0f);
    return root * root;
}

// Moves `smoothed` by a share of the step from `own` to `other`.
__device__ inline void pull(Colour& smoothed, const Colour& own, const Colour& other, float caution,
                            const Scale& scale) {
    const Colour step = {other.luma - own.luma, other.warm - own.warm, other.purple - own.purple};
    const float luma = step.luma * step.luma * caution;
    const float chroma = (step.warm * step.warm + step.purple * step.purple) * caution;
    const Colour move = step.times(tap(scale.luma_edge * (luma + CHROMA_IN_LUMA * chroma)),
                                   tap(scale.chroma_edge * (chroma + LUMA_IN_CHROMA * luma)));
    smoothed = {smoothed.luma + move.luma, smoothed.warm + move.warm,
                smoothed.purple + move.purple};
}

// `method.denoise._brighten`, up to the last gain.
__device__ inline Colour ease(const Colour& colour, float gain, float easing) {
    const float kept = 1 / (1 + easing * fmaxf(gain - EASED_FROM, 0.0f));
    const float vivid = colour.warm * colour.warm + colour.purple * colour.purple;
    return colour.times(1,
                        kept + (1 - kept) * (vivid / (vivid + colour.luma * colour.luma + TINY)));
}

// The rows or the columns of a window, which starts at `origin` of a frame's `size`.
struct Axis {
    int origin, size;

    __device__ int in_frame(int place) const { return clamp(origin + place, 0, size - 1); }
    __device__ int in_window(int place) const {
        return clamp(in_frame(place) - origin, 0, WINDOW - 1);
    }
};

struct Window {
    Colour colours[WINDOW * WINDOW];  // in standard deviations of the noise
    float caution[WINDOW * WINDOW];

    // One pass. A thread keeps its results in registers until all threads have read the old ones.
    __device__ void smooth(Axis rows, Axis columns, Scale scale, bool down) {
        const int dy = down ? scale.distance : 0, dx = scale.distance - dy;
        const int column = threadIdx.x % WINDOW, first = threadIdx.x / WINDOW * RUN;
        const int left = columns.in_window(column - dx), right = columns.in_window(column + dx);
        Colour smoothed[RUN];
#pragma unroll
        for (int k = 0; k < RUN; ++k) {
            const int row = first + k, place = row * WINDOW + column;
            if (row >= WINDOW) break;
            const Colour& before = colours[rows.in_window(row - dy) * WINDOW + left];
            const Colour& after = colours[rows.in_window(row + dy) * WINDOW + right];
            smoothed[k] = colours[place];
            pull(smoothed[k], colours[place], before, caution[place], scale);
            pull(smoothed[k], colours[place], after, caution[place], scale);
        }
        __syncthreads();
#pragma unroll
        for (int k = 0; k < RUN; ++k) {
            if (first + k < WINDOW) colours[(first + k) * WINDOW + column] = smoothed[k];
        }
        __syncthreads();
    }
};

// `out` holds the rows from `first_row` on. It must not overlap `pixels`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    denoise(View<Sample> pixels, float white, int first_row, Gains gains, Plan plan,
            View<Sample> out) {
    __shared__ Window window;
    const int height = out.size[1], width = out.size[2], channels = out.size[3];
    const bool grey = channels < 3;

    for_each_tile<SQUARE>(out.size[0], height, width, [&](int frame, int top, int left) {
        const Axis rows = {first_row + top - REACH, pixels.size[1]};
        const Axis columns = {left - REACH, width};
        const float luma_unit = plan.luma_noise(frame), chroma_unit = plan.chroma_noise(frame);
#pragma unroll 1
        for (int k = threadIdx.x; k < WINDOW * WINDOW; k += THREADS) {
            const Pixel pixel(pixels, frame, rows.in_frame(k / WINDOW),
                              columns.in_frame(k % WINDOW));
            window.colours[k] = Colour::split(pixel, grey).times(1 / luma_unit, 1 / chroma_unit);
            window.caution[k] = plan.caution(frame, gains.segment(frame, pixel.brightness(white)));
        }
        __syncthreads();

#pragma unroll 1
        for (unsigned pass = 0; pass < 2 * sizeof scales / sizeof(Scale); ++pass) {
            window.smooth(rows, columns, scales[pass / 2], pass % 2);
        }

#pragma unroll 1
        for (int k = threadIdx.x; k < SQUARE * SQUARE; k += THREADS) {
            const int y = top + k / SQUARE, x = left + k % SQUARE;
            if (y >= height || x >= width) continue;
            const Pixel pixel(pixels, frame, first_row + y, x);
            Colour colour = window.colours[(k / SQUARE + REACH) * WINDOW + k % SQUARE + REACH];
            colour.luma +=
                GRAIN * (Colour::split(pixel, grey).luma * (1 / luma_unit) - colour.luma);
            colour = colour.times(luma_unit, chroma_unit);
            colour = ease(colour, gains.at(frame, colour.brightness(white)), plan.easing(frame));
            const float gain = gains.at(frame, colour.brightness(white));
            for (int c = 0; c < (grey ? 1 : 3); ++c) {
                store(fmaxf(colour.channel(c), 0.0f) * gain, white, out(frame, y, x, c));
            }
            if (channels % 2 == 0) out(frame, y, x, channels - 1) = pixel.samples[3];
        }
        __syncthreads();
    });
}
