package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/kiln-engine/kiln/internal/timing"
	"github.com/kiln-engine/kiln/tools/bazel/private/action"
)

// update merges the caches that its arguments name into the checked-in one.
func update(_ context.Context, args []string) error {
	flags := flag.NewFlagSet("update", flag.ContinueOnError)
	into := flags.String("into", "", "the checked-in cache, from the workspace's root")
	if err := flags.Parse(args); err != nil {
		return err
	}
	workspace := os.Getenv("BUILD_WORKSPACE_DIRECTORY")
	switch {
	case *into == "":
		return errors.New(`there is no file to update: set timings = "FILE" on the rule`)
	case strings.HasPrefix(*into, "@"):
		return fmt.Errorf("cannot update %s, which is in another repository", *into)
	case workspace == "":
		return errors.New("this target changes the workspace, so start it with bazel run")
	}
	var trouble error
	store := timing.Open(filepath.Join(workspace, *into), func(notice string) { trouble = errors.Join(trouble, errors.New(notice)) })
	added := 0
	for _, path := range flags.Args() {
		cache, err := action.ReadTimings(path)
		if err != nil {
			return err
		}
		for _, key := range cache.Keys() {
			// Times that are checked in stay, so that engines built from them do not change.
			fresh := timing.Times{}
			for tactic, d := range cache.Get(key) {
				if _, known := store.Get(key)[tactic]; !known {
					fresh[tactic] = d
				}
			}
			if len(fresh) > 0 {
				added++
				trouble = errors.Join(trouble, store.Add(key, fresh))
			}
		}
	}
	if trouble == nil {
		store.Save()
	}
	if trouble != nil {
		return trouble
	}
	_, err := fmt.Printf("%s: %d added, %d in all\n", *into, added, len(store.Keys()))
	return err
}
