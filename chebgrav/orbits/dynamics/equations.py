"""The compiled equations of motion, and their variational equations.

A column δ of the variational equations obeys δ'' = (∂a/∂r) δ + (∂a/∂v) δ' + ∂a/∂p. The derivatives by r and v
take in the fields, the third bodies, drag and the tide. Those of radiation pressure, relativity and the
empirical terms are left out, which changes a transition matrix by about 1e-6 of itself.
"""

import math
from functools import cache
from typing import Any

from chebgrav.compiled import (
    ACCELERATION,
    GRADIENT,
    OK,
    OUTPUTS,
    evaluate,
    floats_at,
    ints_at,
    stack_floats,
)
from chebgrav.jit import c_function
from chebgrav.orbits.dynamics import workspace
from chebgrav.orbits.dynamics.workspace import setting_at, third_body_at
from chebgrav.orbits.forces.shadow import sunlight
from chebgrav.orbits.state import LIGHT_SPEED
from chebgrav.orbits.vectors import (
    FUSED,
    Matrix,
    Vector,
    cross,
    dot,
    inline,
    length,
    load,
    load_matrix,
    plus,
    point_mass,
    scaled,
    store,
    times,
    transposed_times,
)

SOLAR_FORCE = 1361.0 / LIGHT_SPEED * 149597870700.0**2  # the pressure of sunlight times distance², N
_BULGE_COS, _BULGE_SIN = math.cos(math.radians(30)), math.sin(math.radians(30))  # its lag behind the Sun
_ZERO = (0.0, 0.0, 0.0)


@inline
def _read_time_series(setting: Any, t: float) -> Any:
    place = (t - setting.begin) * setting.segments_per_second
    segment = max(0, min(setting.segments - 1, int(place)))
    x, count = 2 * (place - segment) - 1, setting.channels
    terms, now = (
        floats_at(setting.time_series + 8 * workspace.TERMS * count * segment),
        floats_at(setting.now),
    )
    for channel in range(count):
        value = 0.0
        for power in range(workspace.TERMS - 1, -1, -1):
            value = value * x + terms[power * count + channel]
        now[channel] = value
    return now


@inline
def _rotation(now: Any, at: int) -> Matrix:
    """The matrix of a rotation.Attitude. Polar motion squared is 1e-11, and is left out."""
    x, y, z = load_matrix(now, at)
    cos, sin = math.cos(now[at + workspace.SPIN]), math.sin(now[at + workspace.SPIN])
    x, y = plus(scaled(cos, x), sin, y), plus(scaled(cos, y), -sin, x)
    polar_motion_x, polar_motion_y = now[at + workspace.POLAR_MOTION], now[at + workspace.POLAR_MOTION + 1]
    return (
        plus(x, polar_motion_x, z),
        plus(y, -polar_motion_y, z),
        plus(plus(z, -polar_motion_x, x), polar_motion_y, y),
    )


@inline
def _add(out: Any, column: int, a: Vector) -> None:
    store(out, 3 * column, plus(load(out, 3 * column), 1.0, a))


@inline
def _apply(setting: Any, out: Any, part: int, a: Vector) -> None:
    store(floats_at(setting.parts), 3 * part, a)
    _add(out, 0, a)


@inline
def _call_field(setting: Any, body: int, handle: int, fixed: Vector, level: int, values: Any) -> int:
    status = evaluate(handle, fixed[0], fixed[1], fixed[2], level, values)
    if status != OK:
        setting.culprit = body
        setting.failed_x, setting.failed_y, setting.failed_z = fixed
    return status


@inline
def _vary_field(columns: int, turn: Matrix, values: Any, y: Any, out: Any) -> None:
    """Add the body-fixed gradient in `values` to the variational equations."""
    g = load_matrix(values, 4)
    g = transposed_times(turn, g[0]), transposed_times(turn, g[1]), transposed_times(turn, g[2])
    for column in range(1, columns):
        _add(out, column, transposed_times(turn, times(g, load(y, 3 * column))))


@inline
def _third_bodies(setting: Any, now: Any, level: int, values: Any, y: Any, out: Any) -> int:
    """Each body's pull on the spacecraft, less its pull on the origin."""
    for index in range(setting.body_count):
        body = third_body_at(setting.bodies, index)
        place = load(now, body.channel)
        r = plus(load(y, 0), -1.0, place)
        if body.handle:
            turn = _rotation(now, body.channel + 3)
            origin = times(turn, scaled(-1.0, place))
            status = _call_field(setting, index + 1, body.far_handle, origin, level, values)
            on_origin = load(values, 1)
            if status == OK:
                status = _call_field(setting, index + 1, body.handle, times(turn, r), level, values)
            if status != OK:
                return status
            a = transposed_times(turn, plus(load(values, 1), -1.0, on_origin))
            _vary_field(setting.columns, turn, values, y, out)
        else:
            a = plus(point_mass(body.gm, r), 1.0, point_mass(body.gm, place))
            square = dot(r, r)
            for column in range(1, setting.columns):
                delta = load(y, 3 * column)
                stretched = plus(delta, -3 * dot(r, delta) / square, r)
                _add(out, column, scaled(-body.gm / (square * math.sqrt(square)), stretched))
        _apply(setting, out, workspace.THIRD_BODIES + index, a)
    return OK


@inline
def _density(setting: Any, now: Any, pole: Vector, r: Vector) -> tuple[float, Vector]:
    """The air's density and its gradient."""
    distance = length(r)
    up = scaled(1 / distance, r)
    # The height above the ellipsoid, to second order in the flattening, and its gradient to first order.
    f, sin = setting.flattening, dot(up, pole)
    squash = f * sin * sin * (1 + 2 * f * (1 - sin * sin) * (setting.radius / distance - 0.25))
    height = distance - setting.radius * (1 - squash)
    normal = plus(up, 2 * f * sin * setting.radius / distance, plus(pole, -sin, up))
    layers, low, high = floats_at(setting.layers), 0, setting.layer_count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if layers[5 * middle] <= height else (low, middle)
    above, night_fall, day_fall = height - layers[5 * low], layers[5 * low + 3], layers[5 * low + 4]
    night, day, sideways = layers[5 * low + 1] * math.exp(-above * night_fall), 0.0, _ZERO
    if setting.bulge_exponent:
        sun = load(now, setting.sun_channel)
        apex = plus(scaled(_BULGE_COS, sun), _BULGE_SIN, cross(pole, sun))
        apex = scaled(1 / length(sun), plus(apex, (1 - _BULGE_COS) * dot(pole, sun), pole))
        cos, power = max(dot(up, apex), 1e-12 - 1), setting.bulge_exponent / 2
        share, day = (0.5 + 0.5 * cos) ** power, layers[5 * low + 2] * math.exp(-above * day_fall)
        sideways = scaled((day - night) * share * power / ((1 + cos) * distance), plus(apex, -cos, up))
        night, day = (1 - share) * night, share * day
    return night + day, plus(sideways, -night * night_fall - day * day_fall, normal)


@inline
def _drag(setting: Any, now: Any, pole: Vector, r: Vector, v: Vector, y: Any, out: Any) -> None:
    density, thickening = _density(setting, now, pole, r)
    wind = plus(v, -setting.rate, cross(pole, r))
    speed = length(wind)
    k = -0.5 * density * setting.drag_area * speed
    store(floats_at(setting.parts), 3 * workspace.BY_CD, scaled(k, wind))
    k *= setting.cd
    _apply(setting, out, workspace.DRAG, scaled(k, wind))
    setting.braking = max(setting.braking, abs(k) * speed)
    for column in range(1, setting.columns if k else 1):
        delta = load(y, 3 * column)
        gust = plus(load(y, 3 * (setting.columns + column)), -setting.rate, cross(pole, delta))
        growth = dot(wind, gust) / (speed * speed) + dot(thickening, delta) / density
        _add(out, column, scaled(k, plus(gust, growth, wind)))


@inline
def _radiation(setting: Any, now: Any, r: Vector, v: Vector, out: Any) -> None:
    sun, parts = load(now, setting.sun_channel), floats_at(setting.parts)
    lit, skew = 1.0, 0.0
    # The central body comes last. Only its shadow is sharp enough to need averaging over a fixed step.
    for index in range(setting.body_count + setting.casts_shadow):
        centre, radius, step = _ZERO, setting.radius, setting.step
        if index < setting.body_count:
            body = third_body_at(setting.bodies, index)
            if not body.casts_shadow:
                continue
            centre, radius, step = load(now, body.channel), body.radius, 0.0
        share, skew = sunlight(plus(r, -1.0, centre), v, load(out, 0), plus(sun, -1.0, centre), radius, step)
        lit, skew = lit * share, lit * skew
    push = point_mass(-SOLAR_FORCE * setting.radiation_area, plus(r, -1.0, sun))
    setting.lit, setting.push = lit, abs(setting.cr) * length(push)
    store(parts, 3 * workspace.BY_CR, scaled(lit, push))
    store(parts, 3 * workspace.SHADOW_SKEW, scaled(skew * setting.cr, push))
    _apply(setting, out, workspace.RADIATION, scaled(lit * setting.cr, push))


@inline
def _tide(setting: Any, matrix: Matrix, r: Vector, y: Any, out: Any) -> None:
    """The gradient of rᵀ T r / |r|⁵."""
    inverse, turned = 1 / dot(r, r), times(matrix, r)
    size, height = 2 * inverse * inverse * math.sqrt(inverse), 2.5 * dot(r, turned) * inverse
    _apply(setting, out, workspace.TIDES, scaled(size, plus(turned, -height, r)))
    for column in range(1, setting.columns):
        delta = load(y, 3 * column)
        rise = dot(r, delta) * inverse
        change = plus(plus(times(matrix, delta), -height, delta), -5 * rise, turned)
        _add(out, column, scaled(size, plus(change, 7 * height * rise - 5 * dot(turned, delta) * inverse, r)))


@inline
def _schwarzschild(gm: float, r: Vector, v: Vector) -> Vector:
    distance = length(r)
    a = plus(scaled(4 * gm / distance - dot(v, v), r), 4 * dot(r, v), v)
    return scaled(gm / (LIGHT_SPEED**2 * distance * distance * distance), a)


@inline
def _empirical(setting: Any, r: Vector, v: Vector, out: Any) -> None:
    normal = cross(r, v)
    # Straight up or down there is no orbital plane, and only the radial terms act.
    radial, normal = scaled(1 / length(r), r), scaled(1 / max(length(normal), 1e-300), normal)
    along = cross(normal, radial)
    # These are the sine and cosine of the angle from where the orbit crosses the plane normal to `axis`.
    axis = (0.0, 1.0, 0.0) if setting.equatorial else (0.0, 0.0, 1.0)
    sin, cos = dot(radial, axis), dot(along, axis)
    scale = 1 / max(math.sqrt(sin * sin + cos * cos), 1e-300)
    directions, phases = (radial, along, normal), (1.0, cos * scale, sin * scale)
    amplitudes, parts, a = floats_at(setting.empirical), floats_at(setting.parts), _ZERO
    for i in range(3):
        for j in range(3):
            unit = scaled(phases[j], directions[i])
            store(parts, 3 * (workspace.BY_EMPIRICAL + 3 * i + j), unit)
            a = plus(a, amplitudes[3 * i + j], unit)
    _apply(setting, out, workspace.EMPIRICAL, a)


@inline
def _watch_surfaces(setting: Any, now: Any, r: Vector, fixed: Vector) -> None:
    stretched = fixed[0], fixed[1], fixed[2] / (1 - setting.flattening)
    if dot(stretched, stretched) < setting.radius * setting.radius:
        setting.impact = 0
    for index in range(setting.body_count):
        body = third_body_at(setting.bodies, index)
        apart = plus(r, -1.0, load(now, body.channel))
        if dot(apart, apart) < body.radius * body.radius:
            setting.impact = index + 1


def _accelerate(address: int, t: float, key: int, y_address: int, out_address: int) -> int:
    setting, y, out = setting_at(address, 0), floats_at(y_address), floats_at(out_address)
    columns, handle, now = setting.columns, setting.handle, _read_time_series(setting, t)
    r, v, turn = load(y, 0), load(y, 3 * columns), _rotation(now, 0)
    fixed = times(turn, r)
    _watch_surfaces(setting, now, r, fixed)
    if key == workspace.SURFACE_ONLY:
        return OK
    setting.nearest, setting.farthest = min(setting.nearest, length(r)), max(setting.farthest, length(r))

    values, level = stack_floats(OUTPUTS), GRADIENT if columns > 1 else ACCELERATION
    ints_at(handle)[workspace.POINT_KEY], floats_at(handle)[workspace.POINT_TIME] = key, t
    setting.evaluations += 1
    status = _call_field(setting, 0, handle, fixed, level, values)
    if status != OK:
        return status
    gravity = transposed_times(turn, load(values, 1))
    store(out, 0, gravity)
    store(floats_at(setting.parts), 3 * workspace.GRAVITY, gravity)
    if columns > 1:
        for entry in range(3, 3 * columns):
            out[entry] = 0.0
        _vary_field(columns, turn, values, y, out)

    status = _third_bodies(setting, now, level, values, y, out)
    if status != OK:
        return status
    if setting.layer_count:
        _drag(setting, now, turn[2], r, v, y, out)
    if setting.radiation_area:
        _radiation(setting, now, r, v, out)
    if setting.tide_channel:
        _tide(setting, load_matrix(now, setting.tide_channel), r, y, out)
    if setting.relativity:
        _apply(setting, out, workspace.RELATIVITY, _schwarzschild(setting.gm, r, v))
    if setting.empirical:
        _empirical(setting, r, v, out)

    for index in range(setting.parameter_count):
        _add(out, 7 + index, load(floats_at(setting.parts), 3 * ints_at(setting.parameters)[index]))
    if setting.partials_count:
        partials = floats_at(setting.partials)
        status = _call_field(setting, 0, setting.partials_handle, fixed, level, partials)
        for index in range(setting.partials_count):
            _add(out, 7 + setting.parameter_count + index, transposed_times(turn, load(partials, 3 * index)))
    return status


@cache
def compiled_acceleration() -> Any:
    """The C function behind `layout.accelerate`, compiled on first use."""
    return c_function(workspace.ACCELERATE, _accelerate, fastmath=FUSED)
