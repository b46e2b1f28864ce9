package tensorfile

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "")

// DecodeText returns data as UTF-8 with LF line ends and no byte-order mark, if it is text at all.
func DecodeText(data []byte) (text string, ok bool) {
	var from encoding.Encoding
	switch wide := len(data) >= 2 && len(data)%2 == 0; {
	case wide && (bytes.HasPrefix(data, []byte("\xfe\xff")) || data[0] == 0):
		from = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case wide && (bytes.HasPrefix(data, []byte("\xff\xfe")) || data[1] == 0):
		from = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case !utf8.Valid(data):
		from = charmap.Windows1252
	}
	if from != nil {
		var err error
		if data, err = from.NewDecoder().Bytes(data); err != nil {
			return "", false
		}
	}
	data = bytes.TrimSuffix(data, []byte("\x1a")) // DOS's end of file.
	if bytes.ContainsFunc(data, func(r rune) bool { return r < ' ' && (r < '\t' || r > '\r') }) {
		return "", false
	}
	return lineEnds.Replace(string(data)), true
}

// mostlyASCII tells numbers in text from raw values that happen to hold no control character.
func mostlyASCII(text string) bool {
	ascii := 0
	for _, r := range text {
		if r < utf8.RuneSelf {
			ascii++
		}
	}
	return 5*ascii >= 4*utf8.RuneCountInString(text)
}
