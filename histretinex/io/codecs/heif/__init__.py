"""The HEIF container (ISO/IEC 23008-12), which AVIF and HEIC files share."""
