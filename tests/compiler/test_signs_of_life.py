import numba

from shiftwatch.compiler import signs_of_life


def test_signs_of_life_come_while_a_function_is_compiled_and_not_while_it_runs(monkeypatch):
    monkeypatch.setattr(signs_of_life, "_EVERY_S", 0)
    signs, double = [], numba.njit(lambda number: 2 * number)
    with signs_of_life.while_compiling(lambda: signs.append(1)):
        assert double(2) == 4 and len(signs) > 10
        signs.clear()
        assert double(3) == 6 and not signs
