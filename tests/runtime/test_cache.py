import os
import zlib

import numpy as np
import pytest

import jaxproj as jp
from jaxproj.runtime import cache, keys, machine, programs
from jaxproj.runtime.keys import program_key


def test_trimming_deletes_only_our_own_files_oldest_first(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXPROJ_CACHE_DIR", str(tmp_path))
    folder = cache.cache_folder()
    mine = [folder / "model.R", folder / ("f" * 64), folder / cache.JAX_FOLDER / "notes", folder / "old" / ("a" * 64)]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(b"mine" * 500)
        os.utime(path, (0, 0))
    for age, key in enumerate("abc"):
        cache.write_entry(folder, key * 64, b"x" * 1000)
        os.utime(folder / (key * 64), (1000 - age, 1000 - age))

    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    cache.cache_folder()
    assert [cache.read_entry(folder, key * 64) for key in "abcf"] == [b"x" * 1000, b"x" * 1000, None, None]
    assert all(path.read_bytes() == b"mine" * 500 for path in mine)


@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: b"", lambda data: bytes(len(data))])
def test_a_damaged_entry_of_jaxs_is_deleted_and_a_sound_one_is_read_once(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("JAXPROJ_CACHE_DIR", str(tmp_path))
    folder = cache.cache_folder() / cache.JAX_FOLDER
    data = zlib.compress(np.random.default_rng(0).bytes(1000))
    sound, cut_short, spoilt_later = (folder / f"jit_f-{key * 64}-cache" for key in "abc")
    for path, contents in {sound: data, cut_short: damage(data), spoilt_later: data, folder / "my-cache": b""}.items():
        path.write_bytes(contents)
        os.utime(path, (0, 0))
    cache.cache_folder()
    assert (spoilt_later.exists(), cut_short.exists()) == (True, False)

    spoilt_later.write_bytes(damage(data))
    checked, decompresses = [], cache._decompresses
    monkeypatch.setattr(cache, "_decompresses", lambda data: checked.append(data) or decompresses(data))
    cache.cache_folder()
    assert set(folder.iterdir()) == {sound, folder / "my-cache"}
    assert checked == [damage(data)]


def test_a_key_follows_values_and_not_which_objects_are_shared():
    name = "trawl"
    shared, apart = (name, name, np.ones(2)), (name, "".join(["tr", "awl"]), np.zeros(2))
    assert program_key(jp.project, shared) == program_key(jp.project, apart)
    assert program_key(jp.project, shared) != program_key(jp.project, (name, name, np.ones(3)))


def test_a_users_own_code_has_no_key():
    class Mine(jp.harvest.ConstantF):
        pass

    assert program_key(jp.project, jp.harvest.ConstantF(0.1))
    for own in (Mine(0.1), lambda: 0, test_a_users_own_code_has_no_key):
        assert program_key(jp.project, {"rule": own}) is None


def test_an_entry_that_will_not_load_is_compiled_again(tmp_path):
    stock = jp.Stock(numbers=[1], natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
    programs.keep_programs(tmp_path, for_one_job=False)
    for _ in range(2):
        programs.forget_programs()
        np.testing.assert_allclose(jp.reference.equilibrium(stock, 0.0).ssb, 1 / -np.expm1(-0.2))
        (entry,) = tmp_path.iterdir()
        assert cache.read_entry(tmp_path, entry.name) != b"no program"
        cache.write_entry(tmp_path, entry.name, b"no program")


def test_only_the_programs_used_last_stay_in_memory(monkeypatch):
    monkeypatch.setattr(programs, "_MOST_IN_MEMORY", 2)
    programs.keep_programs(None, for_one_job=False)
    programs.forget_programs()
    compiled, compile_one = [], programs._Store._compile
    monkeypatch.setattr(programs._Store, "_compile", lambda *args: compiled.append(ages) or compile_one(*args))
    for ages in (1, 2, 1, 3, 1, 2):
        stock = jp.Stock(numbers=np.ones(ages), natural_mortality=0.2, weight=1, maturity=1, selectivity=1)
        np.testing.assert_allclose(jp.reference.equilibrium(stock, 0.0).ssb, 1 / -np.expm1(-0.2))
    assert compiled == [1, 2, 3, 2]


def test_a_key_changes_with_the_instruction_sets_of_the_cpu(tmp_path, monkeypatch):
    monkeypatch.setattr(keys, "_environment_digest", keys._environment_digest.__wrapped__)
    monkeypatch.setattr(machine, "_CPU_INFO", cpu_info := tmp_path / "cpuinfo")
    distinct = {program_key(jp.project, ())}
    for flags in ("sse2 avx2", "sse2 avx2 avx512f"):
        cpu_info.write_text(f"processor : 0\nflags : {flags}\n")
        distinct.add(program_key(jp.project, ()))
    monkeypatch.setattr(np, "show_config", lambda mode: {"SIMD Extensions": {"found": ["SOME_NEW_ONE"]}})
    distinct.add(program_key(jp.project, ()))
    assert len(distinct) == 4
