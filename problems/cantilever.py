"""A steel cantilever of rectangular section, with a load at its tip. Metres, newtons and kilograms."""

LENGTH, MODULUS, DENSITY = 1.5, 210e9, 7850


def analyse(x, load):
    width, height = x["width"], x["height"]
    return {
        "mass": DENSITY * width * height * LENGTH,
        "deflection": 4 * load * LENGTH**3 / (MODULUS * width * height**3),
        "stress": 6 * load * LENGTH / (width * height**2),
        "aspect": height / width,
    }
