// Only Bazel builds this example. The file keeps it out of Kiln's own module.
module example.com/stripes

go 1.26.0
