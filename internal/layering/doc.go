// Package layering holds only a test, which enforces the direction of imports between Kiln's packages.
package layering
