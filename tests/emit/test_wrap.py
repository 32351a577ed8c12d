from packtherm.emit.wrap import wrapped

TERM = "pack_product(state->first_value, state->second_value)"


def test_a_long_line_breaks_at_its_outermost_operator():
    assert wrapped(f"    sum = {TERM} + {TERM};") == f"    sum = {TERM} +\n        {TERM};"


def test_comments_directives_and_strings_are_not_broken():
    long = f"{TERM}, {TERM}"
    text = f'/* {long}\n * {long} */\n#define A {long}\nputs("{long}");\nint a; /* {long} */'
    assert wrapped(text) == text
