// Package watch repeats work when the files that it reads change.
//
// There are two kinds of work. Generating is quick, and follows each save at once. Jobs are slow and read large
// files: they run one at a time in the background, and never hold generating up.
package watch

import (
	"context"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	sourceQuiet = 20 * time.Millisecond  // Joins the steps of one save.
	slowSave    = 150 * time.Millisecond // Between removing or emptying a file and filling it.
	dataQuiet   = 250 * time.Millisecond // Large files are written with pauses.
	scanGap     = 5 * time.Millisecond   // Bounds the work that a flood of events causes.
	// pollInterval finds the changes that send no event: on a network share, through a hard link, or by
	// renaming a folder further up.
	pollInterval = time.Second
)

// Job is slow work. It runs again when its key or one of its files changes, and is cancelled if that happens
// while it runs.
type Job struct {
	Name     string
	Key      string // Stands for all that bears on the result, other than the files.
	Files    []string
	Searches []Search // Further files, which may come and go.
	Retry    bool     // A failure may have another cause, such as the network, so each generation tries again.
	Run      func(context.Context) error
}

func (j Job) items() []item {
	items := itemsOf(j.Files, false)
	for _, s := range j.Searches {
		items = append(items, item{path: s.Dir, pattern: s.Pattern})
	}
	return items
}

// Project is what is kept up to date. Its methods are called from one goroutine.
type Project interface {
	// Sources lists what Generate reads, whether or not it exists.
	Sources() ([]string, []Search)
	// Generate writes the outputs. It calls follow before it reads a file that Sources does not list.
	Generate(follow func(path string)) (outputs []string, jobs []Job, err error)
	// Failed hears the errors of Generate, and of jobs that are not stale.
	Failed(error)
	// Idle hears that all work is done. If Generate failed, generated is false and no job has run.
	Idle(generated bool, failingJobs []string)
	Notice(message string)
}

// Run keeps p up to date until ctx ends, and then returns its error once the running job has stopped.
func Run(ctx context.Context, p Project) error { return run(ctx, p, pollInterval) }

// attempt is one run of a job.
type attempt struct {
	job     Job
	version int
	cancel  context.CancelFunc
	stale   bool
	err     error
}

type loop struct {
	*tracker
	project   Project
	sources   []item
	seen      int // The sources' version at the last generation.
	generated bool
	jobs      []Job
	results   map[string]*attempt
	running   *attempt
	done      chan error
	idle      bool
}

func run(ctx context.Context, p Project, poll time.Duration) error {
	events, err := fsnotify.NewBufferedWatcher(1024)
	if err != nil {
		return fmt.Errorf("cannot watch files: %w", err)
	}
	defer func() { _ = events.Close() }()
	l := &loop{
		tracker: &tracker{events: events, notice: p.Notice, items: map[item]*state{}, folders: map[string]fs.FileInfo{}},
		project: p, seen: -1, results: map[string]*attempt{}, done: make(chan error, 1),
	}
	for ctx.Err() == nil {
		l.scan()
		l.wait(ctx, l.step(ctx, poll))
	}
	if l.running != nil {
		<-l.done
	}
	return ctx.Err()
}

// wait returns after an event, the end of the running job, or the given time.
func (l *loop) wait(ctx context.Context, limit time.Duration) {
	for timeout, heard := time.After(limit), false; ; {
		select {
		case <-ctx.Done():
			return
		case <-timeout:
			return
		case err := <-l.done:
			if ctx.Err() == nil {
				l.finish(err)
			}
			l.running = nil
			return
		case e := <-l.events.Events:
			l.hear(e)
		case <-l.events.Errors: // Events were lost, which a scan makes up for.
		}
		if !heard {
			timeout, heard = time.After(scanGap), true
		}
	}
}

// step does what is due, and returns how long it is until more may be.
func (l *loop) step(ctx context.Context, limit time.Duration) time.Duration {
	if l.running != nil && !l.current(l.running) {
		l.running.stale = true
		l.running.cancel()
	}
	if l.version(l.sources) != l.seen {
		if wait := l.unsettled(l.sources, sourceQuiet); wait > 0 {
			return wait
		}
		l.generate()
		return 0
	}
	if l.running != nil {
		return limit
	}
	var failing []string
	waiting := false
	for _, job := range l.jobs {
		files := job.items()
		if last := l.results[job.Name]; last != nil && l.current(last) {
			if last.err != nil {
				failing = append(failing, job.Name)
			}
		} else if wait := l.unsettled(files, dataQuiet); wait > 0 {
			waiting, limit = true, min(limit, wait)
		} else {
			l.start(ctx, job, l.version(files))
			return limit
		}
	}
	if !waiting && !l.idle {
		l.idle = true
		l.project.Idle(l.generated, failing)
	}
	return limit
}

func (l *loop) generate() {
	var sources []item
	// A file may gain an import between being listed and being followed, so list until nothing is new.
	for grew := true; grew; grew = l.follow(sources) {
		files, searches := l.project.Sources()
		sources = itemsOf(files, false)
		for _, s := range searches {
			sources = append(sources, item{path: s.Dir, pattern: s.Pattern})
		}
	}
	outputs, jobs, err := l.project.Generate(func(path string) {
		sources = append(sources, item{path: path})
		l.follow(sources)
	})
	if l.generated, l.idle = err == nil, false; err != nil {
		// A mistake may hide a source whose return puts it right, so nothing is forgotten.
		l.sources = append(l.sources, slices.DeleteFunc(sources, func(it item) bool { return slices.Contains(l.sources, it) })...)
		l.jobs = nil // Their reports would push the mistake out of sight. Their results are kept.
		l.project.Failed(err)
	} else {
		l.adopt(sources, outputs, jobs)
	}
	l.seen = l.version(l.sources)
}

// adopt follows what a generation read and wrote and what its jobs will read, and nothing else.
func (l *loop) adopt(sources []item, outputs []string, jobs []Job) {
	written := itemsOf(outputs, true)
	for _, it := range written {
		delete(l.items, it) // It exists now, whatever the last scan found.
	}
	l.follow(written)
	sources = slices.DeleteFunc(sources, func(it item) bool { return it.pattern == "" && l.isOutput(it.path) })
	l.sources, l.jobs = append(sources, written...), jobs
	all, results := slices.Clone(l.sources), map[string]*attempt{}
	for _, job := range jobs {
		all = append(all, job.items()...)
		if last := l.results[job.Name]; last != nil && (last.err == nil || !job.Retry) {
			results[job.Name] = last
		}
	}
	l.results = results
	l.follow(all)
	l.keep(all)
}

// current reports whether a is about the job as it now is.
func (l *loop) current(a *attempt) bool {
	return !a.stale && slices.ContainsFunc(l.jobs, func(job Job) bool {
		return job.Name == a.job.Name && job.Key == a.job.Key && slices.Equal(job.items(), a.job.items()) &&
			l.version(job.items()) == a.version
	})
}

func (l *loop) start(ctx context.Context, job Job, version int) {
	ctx, cancel := context.WithCancel(ctx)
	l.running, l.idle = &attempt{job: job, version: version, cancel: cancel}, false
	go func() {
		defer cancel()
		l.done <- job.Run(ctx)
	}()
}

func (l *loop) finish(err error) {
	l.scan() // The job may have failed on a file that is being written.
	if a := l.running; l.current(a) {
		a.err, l.results[a.job.Name] = err, a
		if err != nil {
			l.project.Failed(err)
		}
	}
}
