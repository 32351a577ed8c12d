@echo off
rem See launch.py. PYTHON chooses the interpreter.
setlocal
if not defined PYTHON where /q py && set PYTHON=py
if not defined PYTHON set PYTHON=python
"%PYTHON%" "%~dp0launch.py" test %*
