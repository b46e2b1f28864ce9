package accuracy

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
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
	Failure *junitProblem `xml:"failure"`
	Error   *junitProblem `xml:"error"`
}

type junitProblem struct {
	Message string `xml:"message,attr"`
	Details string `xml:",chardata"`
}

// Add records a case: as a failure if an output is wrong, and as an error if it could not be run.
func (j *JUnit) Add(r *Result) {
	i := slices.IndexFunc(j.suites, func(s *junitSuite) bool { return s.Name == r.Subject })
	if i < 0 {
		i, j.suites = len(j.suites), append(j.suites, &junitSuite{Name: r.Subject})
	}
	suite := j.suites[i]
	c := junitCase{Name: r.Case.Name, Class: r.Subject, Seconds: fmt.Sprintf("%.3f", r.Duration.Seconds())}
	if r.RunErr != nil {
		c.Error = problem(r.Err())
		suite.Errors++
	} else if err := r.Err(); err != nil {
		c.Failure = problem(err)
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
