package wts

import (
	"fmt"
	"io"
)

const (
	bufferSize = 256 << 10
	maxToken   = 4096 // Also the longest name.
)

// scanner splits a file into lines and tokens through one fixed buffer, however long a line is.
type scanner struct {
	r    io.Reader
	buf  []byte // What has been read; buf[pos:] has not been consumed.
	pos  int
	left int64 // Bytes of the file after buf.
	line int
	err  error // Why the input ended early. It outranks whatever the parser makes of that end.
}

func newScanner(r io.ReaderAt, size int64) *scanner {
	return &scanner{r: io.NewSectionReader(r, 0, size), buf: make([]byte, 0, min(size, bufferSize)), left: size, line: 1}
}

func (s *scanner) remaining() int64 { return s.left + int64(len(s.buf)-s.pos) }

// peek returns the unconsumed bytes: at least n, unless the file ends first.
func (s *scanner) peek(n int) []byte {
	if len(s.buf)-s.pos < n && s.left > 0 {
		kept := copy(s.buf, s.buf[s.pos:])
		s.buf, s.pos = s.buf[:kept+int(min(s.left, int64(cap(s.buf)-kept)))], 0
		s.read(s.buf[kept:])
	}
	return s.buf[s.pos:]
}

func (s *scanner) read(p []byte) {
	s.left -= int64(len(p))
	if _, err := io.ReadFull(s.r, p); err != nil {
		s.fail(err)
	}
}

func (s *scanner) fail(err error) { s.err, s.left, s.pos = err, 0, len(s.buf) }

// raw fills p, which must be no longer than what remains.
func (s *scanner) raw(p []byte) {
	n := copy(p, s.buf[s.pos:])
	s.pos += n
	s.read(p[n:])
}

// accept consumes text if it comes next.
func (s *scanner) accept(text string) bool {
	next := s.peek(len(text))
	if len(next) < len(text) || string(next[:len(text)]) != text {
		return false
	}
	s.pos += len(text)
	return true
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' || c == '\r' }

func (s *scanner) skipBlanks() {
	for next := s.peek(1); len(next) > 0 && isBlank(next[0]); next = s.peek(1) {
		s.pos++
	}
}

// token returns the next token of this line, or nothing at its end. The next call overwrites it.
func (s *scanner) token() []byte {
	s.skipBlanks()
	next := s.peek(maxToken + 1)
	n := 0
	for ; n < len(next) && next[n] != '\n' && !isBlank(next[n]); n++ {
		if n == maxToken {
			s.fail(fmt.Errorf("line %d: found over %d bytes without a space, starting %s", s.line, maxToken, quote(next)))
			return nil
		}
	}
	s.pos += n
	return next[:n]
}

// nextLine moves past line ends and blank lines, and reports whether anything follows.
func (s *scanner) nextLine() bool {
	for s.skipBlanks(); s.accept("\n"); s.skipBlanks() {
		s.line++
	}
	return s.remaining() > 0
}

// quote shows the start of a token in a message.
func quote(token []byte) string {
	if len(token) > 40 {
		return fmt.Sprintf("%q...", token[:40])
	}
	return fmt.Sprintf("%q", token)
}
