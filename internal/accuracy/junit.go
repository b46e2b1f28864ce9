package accuracy

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"time"
)

// JUnit is a report in the XML that Bazel and CI servers read, with a suite for each subject.
type JUnit struct {
	suites []*junitSuite
}

type junitSuite struct {
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Seconds string        `xml:"time,attr"`
	Figures *junitFigures `xml:"properties"`
	Failure *junitProblem `xml:"failure"`
	Error   *junitProblem `xml:"error"`
	Output  string        `xml:"system-out,omitempty"`
}

type junitFigures struct {
	List []junitFigure `xml:"property"`
}

type junitFigure struct {
	Name  string `xml:"name,attr"`
	Value string `xml:"value,attr"`
}

type junitProblem struct {
	Message string `xml:"message,attr"`
	Details string `xml:",chardata"`
}

// Add records a case: as a failure if an output is wrong, and as an error if it could not be run.
func (j *JUnit) Add(r *Result) {
	c := junitCase{Name: r.Case.Name}
	if r.RunErr != nil {
		c.Error = problem(r.Err())
	} else if err := r.Err(); err != nil {
		c.Failure = problem(err)
	}
	if s := r.Score; s != nil {
		c.Output, c.Figures = s.Details(""), &junitFigures{[]junitFigure{{"samples", fmt.Sprint(len(s.Samples))}}}
		for _, f := range s.figures() {
			for i, suffix := range []string{"", ".low", ".high"} {
				value := [...]float64{f.Value, f.Low, f.High}[i]
				c.Figures.List = append(c.Figures.List, junitFigure{f.key + suffix, fmt.Sprintf("%.4f", value)})
			}
		}
	}
	j.add(r.Subject, c, r.Duration)
}

// AddOther records a check of another kind, with what it printed. It passed if failure is nil.
func (j *JUnit) AddOther(subject, name string, took time.Duration, output string, failure error) {
	c := junitCase{Name: name, Output: output}
	if failure != nil {
		c.Failure = problem(failure)
	}
	j.add(subject, c, took)
}

func (j *JUnit) add(subject string, c junitCase, took time.Duration) {
	i := slices.IndexFunc(j.suites, func(s *junitSuite) bool { return s.Name == subject })
	if i < 0 {
		i, j.suites = len(j.suites), append(j.suites, &junitSuite{Name: subject})
	}
	suite := j.suites[i]
	c.Class, c.Seconds = subject, fmt.Sprintf("%.3f", took.Seconds())
	if c.Error != nil {
		suite.Errors++
	} else if c.Failure != nil {
		suite.Failures++
	}
	suite.Tests++
	suite.Cases = append(suite.Cases, c)
}

// AddError records what kept cases from running at all, so that the report does not look like a pass.
func (j *JUnit) AddError(name string, err error) {
	c := junitCase{Name: "setup", Class: name, Seconds: "0.000", Error: problem(err)}
	j.suites = append(j.suites, &junitSuite{Name: name, Tests: 1, Errors: 1, Cases: []junitCase{c}})
}

func problem(err error) *junitProblem {
	first, _, _ := strings.Cut(err.Error(), "\n")
	return &junitProblem{Message: first, Details: err.Error()}
}

// Bytes returns the report so far.
func (j *JUnit) Bytes() ([]byte, error) {
	text, err := xml.MarshalIndent(struct {
		XMLName xml.Name      `xml:"testsuites"`
		Suites  []*junitSuite `xml:"testsuite"`
	}{Suites: j.suites}, "", "  ")
	return slices.Concat([]byte(xml.Header), text, []byte("\n")), err
}
