from buddyline.offline import precompile


def test_an_installation_without_bytecode_is_compiled_in_the_background(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(precompile, "_note", lambda: tmp_path / "__pycache__" / "compiled")
    monkeypatch.setattr(precompile.subprocess, "Popen", lambda *_, **__: started.append(True))

    assert precompile.compile_in_background()
    assert started
