"""Models whose stable sets have known shapes in (a, b). Each deviation is −size·sin t at first."""

from freqbound import Model, Parameter, cos, sqrt, where


def shaped(size, **more):
    def rhs(t, x, p):
        return [-size(p) * cos(t) * where(t < 3.141592653589793, 1, 0.5)]

    return Model(
        states=["deviation"],
        parameters={"a": Parameter(1.0, "", "First"), "b": Parameter(1.0, "", "Second")},
        rhs=rhs,
        frequency=lambda x, p: x.deviation,
        **more,
    )


hyperbola = shaped(lambda p: 4 / (p.a * p.b), feasible=lambda p: [p.a > 0, p.b > 0])
circle = shaped(lambda p: 3.2 / sqrt(p.a**2 + p.b**2))
jump = shaped(lambda p: where(p.a + 2 * p.b < 6, 2.0, 0.3))
untrusted = shaped(lambda p: 0.3, trusted=lambda x, p: [p.a + 2 * p.b > 6])
