// `method.noise.split_colour` and `join_colour`. Grey has no chroma.
struct Colour {
    float luma, warm, purple;

    template <typename Channels>  // a `Pixel`, or three floats
    __device__ static Colour split(const Channels& pixel) {
        if (COLOURS == 1) return {pixel[0], 0, 0};
        const float outer = pixel[0] + pixel[2];
        return {(outer + pixel[1]) * (1.0f / 3), (pixel[0] - pixel[2]) * 0.5f,
                outer * 0.25f - pixel[1] * 0.5f};
    }

    __device__ float channel(int c) const {
        const float outer = luma + purple * (2.0f / 3);
        return c == 0 ? outer + warm : c == 1 ? luma - purple * (4.0f / 3) : outer - warm;
    }

    __device__ float most() const { return fmaxf(fmaxf(channel(0), channel(1)), channel(2)); }
    __device__ float brightness(float white) const { return fminf(fmaxf(most(), 0.0f), white); }

    __device__ Colour operator+(const Colour& other) const {
        return {luma + other.luma, warm + other.warm, purple + other.purple};
    }

    __device__ Colour operator-(const Colour& other) const {
        return {luma - other.luma, warm - other.warm, purple - other.purple};
    }

    __device__ Colour times(float for_luma, float for_chroma) const {
        return {luma * for_luma, warm * for_chroma, purple * for_chroma};
    }
};
