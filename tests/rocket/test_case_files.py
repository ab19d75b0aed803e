import pytest

from direct_ocp import InputError
from direct_ocp.rocket import Case, load_case
from direct_ocp.rocket.case.reading import built_in_text

TEXT = built_in_text("tc1-1000")


def load(tmp_path, content):
    path = tmp_path / "case.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_case(path)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\n\n"),
        TEXT.replace("[final]", "[FINAL]").replace("pitch_deg", "Pitch_Deg"),
        TEXT.replace("0.02", "0,02").replace("12.0", "12,0"),
        TEXT.replace("1000.0", "1000"),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content) == load_case("tc1-1000")


def test_legacy_code_page_is_read_with_a_note(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load(tmp_path, TEXT.replace("Pitch-up", "Manœuvre").encode("cp1252")).name.startswith("Manœuvre")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12.0", "nan", "vehicle.thrust_accel_m_s2 = nan"),
        ("12.0", "inf", "vehicle.thrust_accel_m_s2 = inf"),
        ("12.0", "-12.0", "vehicle.thrust_accel_m_s2 = -12.0: expected a positive"),
        ("0.02", "0", "vehicle.angular_accel_rad_s2 = 0:"),
        ("12.0", '"twelve"', "vehicle.thrust_accel_m_s2 = 'twelve'"),
        ("12.0", "twelve", "thrust_accel_m_s2 = twelve"),
        ("12.0", "true", "vehicle.thrust_accel_m_s2 = True"),
        ("12.0", "1" + "0" * 400, "vehicle.thrust_accel_m_s2 = 1000"),
        ("1000.0", "1,000", "ambiguous"),
        ("yaw_deg = 5", "yaw_dge = 5", "did you mean 'final.yaw_deg'"),
        ("[final]", "[finale]", "did you mean 'final'"),
        ("pitch_deg = 85.0", "", "final.pitch_deg is missing"),
        ("yaw_deg = 5.0", "yaw_deg = 5.0\nYAW_DEG = 6", "given twice"),
        ("yaw_deg = 0.5", "velocity_m_s = [1, 2, 3]", "exactly one"),
        ("speed_m_s = 1000.0", "velocity_m_s = [1, 2]", "three numbers"),
        ("[initial]", "thrust_n = 1e7\n[initial]", "conflicts"),
        ("name =", "My manoeuvre\nname =", "'My manoeuvre'.*start a title"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_names_the_file_the_key_and_the_value(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"case.toml: .*{message}"):
        load(tmp_path, TEXT.replace(old, new, 1))


def test_huge_file_is_refused_with_the_limit(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="at most 1 MB"):
        load_case(tmp_path / "huge.toml")


def test_misspelt_built_in_name():
    with pytest.raises(InputError, match="did you mean 'tc2-2000'"):
        load_case("tc2_2000")


def test_commented_options_work_once_uncommented(tmp_path):
    head, tail = TEXT.split("# [limits]")
    case = load(tmp_path, head + "[limits]" + tail.replace("# ", ""))
    assert (case.limits.max_rate_deg_s, case.atmosphere.altitude_m) == (5, 12000)
    assert Case.from_dict(case.to_dict()) == case


def test_a_change_replaces_the_other_way_of_saying_it():
    data = {
        "mass_kg": 8e5,
        "thrust_n": 8e6,
        "steering_thrust_n": 1.4e6,
        "length_m": 50,
        "radius_m": 2.5,
        "max_gimbal_deg": 6,
    }
    physical = load_case("tc1-1000").updated({"vehicle": data, "initial.velocity_m_s": [1, 2, 3]})
    assert physical.updated({"vehicle.mass_kg": 4e5}).vehicle.thrust_accel == 20
    changed = physical.updated({"vehicle.thrust_accel_m_s2": 15, "initial.speed_m_s": 7})
    assert (changed.vehicle.thrust_accel, changed.initial.velocity_m_s) == (15, None)
    assert changed.vehicle.angular_accel == physical.vehicle.angular_accel
