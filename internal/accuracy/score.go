package accuracy

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
)

// NoClass is the prediction from scores that hold NaN or infinity.
const NoClass = -1

// Score is the outcome of a data set.
type Score struct {
	Output   string
	Classes  []string // Nil if they have no names.
	Labelled bool
	Samples  []Prediction
	Limits
}

// Prediction holds a sample's classes: the true one, if it is known, and those that rank first.
type Prediction struct {
	Name               string
	Label, F32, Engine int
}

// severity orders predictions by how much a trace of them would tell.
func (p Prediction) severity() int {
	switch {
	case p.Engine == NoClass:
		return 2
	case p.Engine != p.F32:
		return 1
	}
	return 0
}

// Estimate is a percentage, with its 95% confidence interval.
type Estimate struct{ Value, Low, High float64 }

const z = 1.959964 // The normal distribution has 95% within so many deviations.

// proportion gives Wilson's interval, which holds also near 0 and 100%.
func proportion(count, total int) Estimate {
	k, n := float64(count), float64(total)
	centre, half := (k+z*z/2)/(n+z*z), z*math.Sqrt(k*(n-k)/n+z*z/4)/(n+z*z)
	return Estimate{100 * k / n, max(100*(centre-half), 0), min(100*(centre+half), 100)}
}

// difference gives Agresti and Min's interval for two proportions of the same samples, from those that only one
// side gets right. It is far narrower than the two proportions' own intervals suggest.
func difference(lost, gained, total int) Estimate {
	b, c, n := float64(lost)+0.5, float64(gained)+0.5, float64(total)+2
	centre, half := (b-c)/n, z*math.Sqrt(b+c-(b-c)*(b-c)/n)/n
	return Estimate{100 * float64(lost-gained) / float64(total), max(100*(centre-half), -100), min(100*(centre+half), 100)}
}

func (s *Score) count(holds func(Prediction) bool) (n int) {
	for _, p := range s.Samples {
		if holds(p) {
			n++
		}
	}
	return n
}

func (s *Score) share(holds func(Prediction) bool) Estimate {
	return proportion(s.count(holds), len(s.Samples))
}

func (s *Score) agreement() Estimate {
	return s.share(func(p Prediction) bool { return p.severity() == 0 })
}

func (s *Score) loss() Estimate {
	lost := s.count(func(p Prediction) bool { return p.F32 == p.Label && p.Engine != p.Label })
	gained := s.count(func(p Prediction) bool { return p.F32 != p.Label && p.Engine == p.Label })
	return difference(lost, gained, len(s.Samples))
}

// misses describes each limit that is broken.
func (s *Score) misses() (misses []string) {
	const slack = 1e-9 // A figure that equals its limit passes, however the two were rounded.
	if n := s.count(func(p Prediction) bool { return p.Engine == NoClass }); n > 0 {
		misses = append(misses, fmt.Sprintf("is NaN or infinite on %d of %d samples", n, len(s.Samples)))
	}
	if loss := s.loss().Value; s.MaxTop1Loss != nil && loss > *s.MaxTop1Loss+slack {
		misses = append(misses, fmt.Sprintf("loses %.2f points of top-1 against f32, over maxTop1Loss: %g", loss, *s.MaxTop1Loss))
	}
	if share := s.agreement().Value / 100; s.MinAgreement != nil && share < *s.MinAgreement-slack {
		misses = append(misses, fmt.Sprintf("agrees with f32 on %.2f%% of the samples, under minAgreement: %g", 100*share, *s.MinAgreement))
	}
	return misses
}

// OK reports whether the limits are met, and every sample has a class.
func (s *Score) OK() bool { return s.misses() == nil }

func (s *Score) err() error {
	const most = 3
	text, shown := strings.Join(s.misses(), ", and "), 0
	for _, severity := range []int{2, 1} {
		for _, p := range s.Samples {
			if p.severity() != severity || shown == most {
				continue
			}
			text += fmt.Sprintf("\n    %s: got %s, f32 gives %s", p.Name, s.class(p.Engine), s.class(p.F32))
			if shown++; s.Labelled {
				text += ", the label is " + s.class(p.Label)
			}
		}
	}
	return errors.New(text)
}

func (s *Score) class(i int) string {
	switch {
	case i == NoClass:
		return "NaN or infinity"
	case i < len(s.Classes):
		return strconv.Quote(s.Classes[i])
	}
	return fmt.Sprint("class ", i)
}

type figure struct {
	Estimate
	key, title, unit, limit string
}

func (s *Score) figures() []figure {
	agreement := figure{s.agreement(), "agreement", "agreement", "%", ""}
	if s.MinAgreement != nil {
		agreement.limit = fmt.Sprintf(", at least %.6g%%", 100**s.MinAgreement)
	}
	if !s.Labelled {
		return []figure{agreement}
	}
	loss := figure{s.loss(), "top1Loss", "loss", " points", ""}
	if s.MaxTop1Loss != nil {
		loss.limit = fmt.Sprintf(", at most %g", *s.MaxTop1Loss)
	}
	return []figure{
		{s.share(func(p Prediction) bool { return p.F32 == p.Label }), "top1F32", "top-1 in f32", "%", ""},
		{s.share(func(p Prediction) bool { return p.Engine == p.Label }), "top1", "top-1", "%", ""},
		loss, agreement,
	}
}

// Details returns the figures, as lines that begin with indent.
func (s *Score) Details(indent string) string {
	var b strings.Builder
	for _, f := range s.figures() {
		fmt.Fprintf(&b, "%s%-13s%6.2f%-7s  (95%% interval %.2f to %.2f)%s\n", indent, f.title, f.Value, f.unit, f.Low, f.High, f.limit)
	}
	return b.String()
}

// WriteCSV writes a line for each sample, with its class numbers.
func (s *Score) WriteCSV(w io.Writer) error {
	lines := [][]string{{"sample", "label", "f32", "engine"}}
	for _, p := range s.Samples {
		label := ""
		if s.Labelled {
			label = strconv.Itoa(p.Label)
		}
		lines = append(lines, []string{p.Name, label, strconv.Itoa(p.F32), strconv.Itoa(p.Engine)})
	}
	return csv.NewWriter(w).WriteAll(lines)
}
