"""Input signals. Each is a function of time in sample periods, with a peak of about 1."""

import numpy as np

TAU = 2 * np.pi
_TAYLOR_TERMS = 7  # Exact to 1e-9 for skews up to 0.1 period.


def harmonic_series(random, frequency, levels):
    """Return a tone with harmonics, given as {order: relative amplitude}."""
    lines = [(order, level, random.uniform(0, TAU)) for order, level in {1: 1.0, **levels}.items()]
    return lambda t: sum(level * np.cos(TAU * order * frequency * t + phase) for order, level, phase in lines)


def square_wave(random, frequency):
    """Return a square wave whose edges are a few samples long, and so have aliased harmonics."""
    sharpness, phase = 1 / (TAU * frequency * random.uniform(1, 3)), random.uniform(0, TAU)
    return lambda t: np.tanh(sharpness * np.sin(TAU * frequency * t + phase))


def from_spectrum(spectrum, count):
    """Return the band-limited signal with this spectrum, for times that are each near a sample of the record."""
    spectrum = spectrum / abs(np.fft.irfft(spectrum, count)).max()
    slope = 1j * TAU * np.fft.rfftfreq(count)

    def at(t):
        late, total = t - np.arange(count), np.zeros(count)
        for order in reversed(range(_TAYLOR_TERMS if late.any() else 1)):
            total = np.fft.irfft(spectrum * slope**order, count) + total * late / (order + 1)
        return total

    return at


def band_limited(values, top=0.44):
    frequencies = np.fft.rfftfreq(len(values))
    roll_off = np.sin(np.pi / 2 * np.clip((top - frequencies) / 0.03, 0, 1)) ** 2
    return from_spectrum(np.fft.rfft(values) * roll_off, len(values))


def noise(random, count):
    frequencies, low = np.fft.rfftfreq(count), random.choice([0.0, 0.02, 0.1])
    inside = (frequencies > low) & (frequencies < random.uniform(0.2, 0.44))
    return from_spectrum(np.fft.rfft(random.normal(size=count)) * inside, count)


def noise_and_interferers(random, count):
    """A third of the interferers are locked to the clock."""
    floor = noise(random, count)
    tones = [
        (
            random.choice([1 / 4, 1 / 8, 3 / 8, 1 / 10, 1 / 3])
            if random.random() < 1 / 3
            else random.uniform(0.02, 0.44),
            10 ** random.uniform(-1.5, -0.5),
            random.uniform(0, TAU),
        )
        for _ in range(random.integers(1, 4))
    ]
    return lambda t: 0.7 * floor(t) + sum(level * np.cos(TAU * at * t + phase) for at, level, phase in tones)


def ofdm(random, count):
    """QPSK subcarriers with a cyclic prefix, on the converter's own clock. Some have pilots."""
    size = int(random.choice([256, 1024, 2048]))
    prefix, low = size // int(random.choice([4, 8, 16])), random.uniform(0.02, 0.15)
    used = np.arange(int(low * size), int(random.uniform(low + 0.1, 0.42) * size))
    symbols = np.zeros((count // size + 1, size // 2 + 1), complex)
    symbols[:, used] = 1j ** (random.integers(0, 4, (len(symbols), len(used))) + 0.5)
    if random.random() < 0.5:
        symbols[:, used[::12]] = random.choice([-1.3, 1.3], len(used[::12]))
    bodies = np.fft.irfft(symbols)
    return band_limited(np.hstack([bodies[:, -prefix:], bodies]).ravel()[:count])


def pam4(random, count):
    """Raised-cosine pulses. Half of the symbol rates are locked to the clock."""
    period = random.choice([4, 5, 8, 16]) if random.random() < 0.5 else random.uniform(2.2, 9)
    symbols = np.fft.fft(random.choice([-3, -1, 1, 3], round(count / period)))
    bins, excess = np.arange(count // 2 + 1), random.uniform(0.2, 0.8)
    shape = np.sin(np.pi / 2 * np.clip(((1 + excess) / 2 - bins / len(symbols)) / excess, 0, 1)) ** 2
    return from_spectrum(symbols[bins % len(symbols)] * shape, count)


def chirp(random, count):
    """One long sweep, or a radar's pulses that repeat with the clock or free of it."""
    period = random.choice([count, 1000, 1024, 4096, 1001, random.uniform(500, 5000)])
    length, low = period * random.choice([0.25, 0.5, 1]), random.uniform(0.02, 0.15)
    rate, t = (random.uniform(0.25, 0.42) - low) / length, np.arange(count) % period
    envelope = np.sin(np.pi * np.minimum(t / length, 1)) ** random.choice([0.5, 2]) * (t < length)
    return band_limited(envelope * np.cos(TAU * (low + rate * t / 2) * t))


def pulses(random, count):
    """A detector's pulses on a quiet baseline, at random times or repeating."""
    spacing = random.choice([100, 256, 333.3, 1000, 1237.7])
    if random.random() < 0.5:
        starts = np.arange(random.uniform(20, 60), count - 20, spacing)
        heights = np.ones(len(starts))
    else:
        starts = random.uniform(20, count - 20, int(count / spacing))
        heights = random.uniform(0.2, 1, len(starts))
    near = np.rint(starts).astype(int)[:, None] + np.arange(-19, 20)
    shapes = heights[:, None] * np.exp(-(((near - starts[:, None]) / random.uniform(1.5, 5)) ** 2))
    return band_limited(np.bincount(near.ravel(), shapes.ravel(), count))


BROADBAND = (noise, noise_and_interferers, ofdm, pam4, chirp, pulses)
