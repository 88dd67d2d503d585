"""``rms-ot transfer``: an image in the colours of another."""

import io
from argparse import Namespace

from PIL import Image

from rms_ot.cli._arguments import UsageError
from rms_ot.cli.commands import options
from rms_ot.cli.commands.distance import plan_file, report
from rms_ot.cli.commands.inputs import decoders_silenced
from rms_ot.cli.readers.images import image_format, read_picture
from rms_ot.image._picture import Picture
from rms_ot.image._transfer import cube_bytes, fit_map
from rms_ot.runtime.writing import write_all

_WITHOUT_ALPHA = ("BMP", "JPEG", "MPO", "PCX", "PPM")
_LOSSY = ("AVIF", "JPEG", "WEBP")


def execute(arguments: Namespace) -> str:
    """Write the recoloured source, the map of colours, or both."""
    options.check_arguments(arguments)
    format = _check_outputs(arguments)
    with decoders_silenced():
        (source, first), (reference, second) = map(read_picture, arguments.files)
    source = _fit_for(format, source)
    settings = options.solve_options(arguments, "colors")
    colors, _, result = fit_map(source, reference, options.space(arguments), **settings)

    files = plan_file(arguments, result)
    if arguments.lut:
        files[arguments.lut] = cube_bytes(colors)
    if arguments.output or arguments.plot:
        image = colors(source, smooth=arguments.smooth).to_pillow()
    if arguments.output:
        buffer = io.BytesIO()
        image.save(buffer, format, **({"quality": 95} if format in _LOSSY else {}))
        files[arguments.output] = buffer.getvalue()
    if arguments.plot:
        from rms_ot.cli._plots import draw_images, render

        panels = {"source": source.to_pillow(), "reference": reference.to_pillow(), "result": image}
        files[arguments.plot] = render(draw_images(panels), arguments.plot)
    write_all(files)
    return report(arguments, result, "colors", [(source.name, first), (reference.name, second)])


def _check_outputs(arguments: Namespace) -> str:
    """The format of the new image; empty if only the map is wanted."""
    if arguments.lut and not arguments.lut.lower().endswith(".cube"):
        raise UsageError(f"--lut {arguments.lut}: end the name in .cube")
    if arguments.output is None:
        if not arguments.lut:
            raise UsageError("an output is required: give -o OUT, --lut FILE.cube or both")
        if arguments.smooth:
            raise UsageError("--smooth works on the image, and no .cube holds it; give -o OUT too")
        return ""
    format = image_format(arguments.output)
    if format not in Image.SAVE:
        raise UsageError(f"-o {arguments.output}: end the name in .png, .jpg, .tif or .webp")
    return format


def _fit_for(format: str, source: Picture) -> Picture:
    """The source without an alpha channel that the format cannot hold, if nothing is lost."""
    if source.alpha is None or format not in _WITHOUT_ALPHA:
        return source
    if not source.is_opaque():
        raise ValueError(f"{format} cannot hold the transparency of {source.name}")
    return source._replace(alpha=None)
