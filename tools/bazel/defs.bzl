"""Kiln's rules, which docs/bazel.md describes."""

load("//tools/bazel/private:calibration.bzl", _kiln_calibration = "kiln_calibration")
load("//tools/bazel/private:cpu.bzl", _kiln_cpu = "kiln_cpu")
load("//tools/bazel/private:engine.bzl", _kiln_engine = "kiln_engine")
load("//tools/bazel/private:library.bzl", _kiln_library = "kiln_library")
load("//tools/bazel/private:model.bzl", _kiln_model = "kiln_model")
load("//tools/bazel/private:test.bzl", _kiln_accuracy_test = "kiln_accuracy_test")
load("//tools/bazel/private:timing.bzl", _kiln_timing_cache = "kiln_timing_cache")

kiln_accuracy_test = _kiln_accuracy_test
kiln_calibration = _kiln_calibration
kiln_cpu = _kiln_cpu
kiln_engine = _kiln_engine
kiln_library = _kiln_library
kiln_model = _kiln_model
kiln_timing_cache = _kiln_timing_cache
