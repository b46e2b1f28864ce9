// Package enginefile reads and writes engine files, which docs/formats.md describes.
//
// A file is a header, sections, and a table of the sections. The table comes last so that a writer can
// checksum each section as it streams it out.
package enginefile

import (
	"errors"
	"fmt"
	"hash/crc32"
)

// Magic starts every engine file.
const Magic = "KILNENG\x00"

// Version is the format that this package writes, and the newest that it reads.
const Version = 1

const (
	alignment    = 64 // Of every section, and of the table.
	headerSize   = 28 // Magic, version, section count, file size, checksum.
	entrySize    = 32
	checksumSize = 4
)

var (
	// ErrDamaged is matched by errors about a file that is not as it was written.
	ErrDamaged = errors.New("the engine is damaged")
	// ErrNewer is matched by errors about a file that only a later release understands.
	ErrNewer = errors.New("the engine needs a newer Kiln")
)

func damagedf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// Kind is a section's type.
type Kind [4]byte

func (k Kind) String() string { return string(k[:]) }

var (
	kindModel    = Kind{'M', 'O', 'D', 'L'}
	kindConstant = Kind{'C', 'N', 'S', 'T'}
	kindTuning   = Kind{'T', 'U', 'N', 'E'}
	kindIndex    = Kind{'T', 'I', 'D', 'X'}
	kindBlob     = Kind{'B', 'L', 'O', 'B'}

	// kinds holds the flags that each known kind is written with.
	kinds = map[Kind]Flags{
		kindModel: Required, kindConstant: Required,
		kindTuning: Required | InTuned, kindIndex: Required | InTuned, kindBlob: Required | InTuned,
	}
)

// Flags tell a reader what to do with a section that it does not know.
type Flags uint32

const (
	// Required marks a section without which its part cannot be used.
	Required Flags = 1 << iota
	// InTuned marks a section of the tuned part, which a reader may throw away.
	InTuned
)

// Section is an entry of the table, field for field.
type Section struct {
	Kind         Kind
	Number       uint32 // Counts the sections of its kind, from 0.
	Flags        Flags
	Checksum     uint32
	Offset, Size uint64
}

func (s Section) String() string { return fmt.Sprintf("section %q %d", s.Kind, s.Number) }

// checksum is CRC-32C, which CPUs compute faster than memory supplies the bytes.
func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

func alignUp(n uint64) uint64 { return (n + alignment - 1) &^ (alignment - 1) }
