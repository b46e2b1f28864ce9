package calibrate

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/kiln-engine/kiln/internal/lowp"
)

// Version is that of the calibration files that this release writes.
const Version = 1

const (
	magic   = "kiln calibration"
	columns = "# tensor, least and greatest value, int8 range, largest magnitude in the history and in the last call"
	unknown = "-"
)

// Text returns t as a calibration file: a header, then a line for each tensor, sorted by name.
func (t *Table) Text() []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "%s %d\nmodel %s\nmethod %s\n", magic, Version, t.Model, t.Method)
	if t.Method == Percentile {
		fmt.Fprintf(&b, "percentile %v\n", t.Percentile)
	}
	if t.Method != TensorRT {
		fmt.Fprintf(&b, "history %d\nsamples %d\ndata %s\n", t.History, t.Samples, t.Data)
	}
	fmt.Fprintf(&b, "\n%s\n", columns)
	for _, name := range slices.Sorted(maps.Keys(t.Tensors)) {
		s := t.Tensors[name]
		b.WriteString(strconv.Quote(name))
		for i, number := range s.numbers() {
			if t.Method == TensorRT && !isInt8Column(i) || s.Unbounded && isInt8Column(i) {
				b.WriteString(" " + unknown)
			} else {
				fmt.Fprintf(&b, " %v", *number)
			}
		}
		b.WriteByte('\n')
	}
	b.WriteString("end\n")
	return b.Bytes()
}

func (s *Stats) numbers() []*float32 {
	return []*float32{&s.Seen.Min, &s.Seen.Max, &s.Int8.Min, &s.Int8.Max, &s.Recent, &s.Last}
}

func isInt8Column(i int) bool { return i == 2 || i == 3 }

func parseText(lines []line) (*Table, error) {
	switch version, err := strconv.Atoi(strings.TrimSpace(strings.TrimPrefix(lines[0].text, magic))); {
	case err != nil || version < 1:
		return nil, lines[0].errorf("want %q and a version", magic)
	case version > Version:
		return nil, fmt.Errorf("the calibration file has version %d, and this Kiln reads up to %d; upgrade Kiln, or calibrate again", version, Version)
	}
	end := slices.IndexFunc(lines, func(l line) bool { return l.text == "end" })
	switch {
	case end < 0:
		return nil, errors.New(`the calibration file is cut short: its last line is not "end"`)
	case end < len(lines)-1:
		return nil, lines[end+1].errorf(`there is more after "end"`)
	}
	t, stated := &Table{Tensors: map[string]Stats{}}, map[string]bool{}
	for _, l := range lines[1:end] {
		parse := t.parseTensor
		if l.text[0] != '"' {
			key := strings.Fields(l.text)[0]
			if stated[key] {
				return nil, l.errorf("%s is stated twice", key)
			}
			parse, stated[key] = t.parseField, true
		}
		if err := parse(l.text); err != nil {
			return nil, l.errorf("%w", err)
		}
	}
	for _, key := range []string{"model", "method", "percentile", "history", "samples", "data"} {
		wanted := key == "model" || key == "method" || t.Method != TensorRT && (key != "percentile" || t.Method == Percentile)
		if wanted && !stated[key] {
			return nil, fmt.Errorf("the calibration file does not state its %s", key)
		}
	}
	return t, nil
}

func (t *Table) parseField(text string) (err error) {
	fields := strings.Fields(text)
	if len(fields) != 2 {
		return fmt.Errorf("%.60q is neither a setting nor a quoted tensor name with its numbers", text)
	}
	switch key, value := fields[0], fields[1]; key {
	case "model":
		t.Model = value
	case "data":
		t.Data = value
	case "method":
		if t.Method = Method(value); t.Method != TensorRT {
			return Options{Method: t.Method}.Check()
		}
	case "percentile":
		t.Percentile, err = strconv.ParseFloat(value, 64)
	case "history":
		t.History, err = strconv.Atoi(value)
	case "samples":
		t.Samples, err = strconv.Atoi(value)
	default:
		return fmt.Errorf("there is no setting %.60q", key)
	}
	if err != nil {
		return fmt.Errorf("%s is %.60q, want a number", fields[0], fields[1])
	}
	return Options{Percentile: t.Percentile, History: t.History}.Check()
}

func (t *Table) parseTensor(text string) error {
	quoted, err := strconv.QuotedPrefix(text)
	if err != nil {
		return errors.New("the tensor's name has no closing quote, or a bad escape")
	}
	name, _ := strconv.Unquote(quoted)
	if _, ok := t.Tensors[name]; ok {
		return fmt.Errorf("tensor %s is listed twice", quoted)
	}
	var s Stats
	fields, numbers := strings.Fields(text[len(quoted):]), s.numbers()
	if len(fields) != len(numbers) {
		return fmt.Errorf("tensor %s has %d numbers, want %d", quoted, len(fields), len(numbers))
	}
	s.Unbounded = fields[2] == unknown && fields[3] == unknown
	for i, field := range fields {
		if field == unknown && (t.Method == TensorRT && !isInt8Column(i) || s.Unbounded && isInt8Column(i)) {
			continue
		}
		x, err := strconv.ParseFloat(field, 32)
		if err != nil || math.IsInf(x, 0) || math.IsNaN(x) {
			return fmt.Errorf("tensor %s has %.40q, want a finite number", quoted, field)
		}
		*numbers[i] = float32(x)
	}
	check := func(r lowp.Range) error {
		if r.Min > r.Max {
			return fmt.Errorf("tensor %s has a range that runs backwards, from %v to %v", quoted, r.Min, r.Max)
		}
		return nil
	}
	t.Tensors[name] = s
	return cmp.Or(check(s.Seen), check(s.Int8), check(lowp.Range{Max: s.Recent}), check(lowp.Range{Max: s.Last}))
}
