from buddyline.stack.status import unapplied_settings


def test_without_a_running_stack_no_setting_is_called_unapplied(tmp_path, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_TIME_ZONE", "Pacific/Apia")

    assert unapplied_settings(tmp_path) == ""
