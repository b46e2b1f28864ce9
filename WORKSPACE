# Marks the root for Bazel 7. Dependencies are in MODULE.bazel, which reads the Go ones from go.mod.
