package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const module = "github.com/seatamysql/seatamysql"

// Release is the commit of the first release.
const Release = "87c001b"

// output runs a program in dir, and returns what it prints.
func output(ctx context.Context, dir string, command ...string) (string, error) {
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	var complaints strings.Builder
	cmd.Dir, cmd.Stderr = dir, &complaints
	text, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", strings.Join(command, " "), err, &complaints)
	}
	return strings.TrimSpace(string(text)), nil
}

func repository(ctx context.Context) (string, error) {
	root, err := output(ctx, "", "go", "list", "-m", "-f", "{{.Dir}}", module)
	if err != nil {
		return "", fmt.Errorf("find the source (run in the bench module): %w", err)
	}
	return root, nil
}

// MySQL returns the path of the server that scripts/get-mysql installs.
func MySQL(ctx context.Context) (string, error) {
	root, err := repository(ctx)
	if err != nil {
		return "", err
	}
	return output(ctx, root, "scripts/get-mysql")
}

// Builder compiles one version of the product.
type Builder struct {
	// Out is the folder for the programs, which must exist.
	Out string
	// Released takes the first release from the repository's history, in place of the working tree.
	Released bool
	// Profiled builds programs that StartProfile works on.
	Profiled bool
}

// Build compiles the working tree's seata-tc into dir and returns its path.
func Build(ctx context.Context, dir string) (string, error) {
	return Builder{Out: dir}.Coordinator(ctx)
}

// Coordinator compiles seata-tc and returns its path.
func (b Builder) Coordinator(ctx context.Context) (string, error) {
	_, product, err := b.sources(ctx)
	if err != nil {
		return "", err
	}
	return b.build(ctx, filepath.Join(product, "cmd", "seata-tc"))
}

// Client compiles the working tree's bench/client against this version's driver, and returns its path.
func (b Builder) Client(ctx context.Context) (string, error) {
	root, product, err := b.sources(ctx)
	if err != nil {
		return "", err
	}
	client := filepath.Join(root, "bench", "client")
	if !b.Released {
		return b.build(ctx, client)
	}
	for _, name := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(filepath.Join(root, "bench", name))
		if err != nil {
			return "", err
		}
		if err := os.WriteFile(filepath.Join(b.Out, name), text, 0o600); err != nil {
			return "", err
		}
	}
	modfile := "-modfile=" + filepath.Join(b.Out, "go.mod")
	if _, err := output(ctx, client, "go", "mod", "edit", modfile, "-replace", module+"="+product); err != nil {
		return "", err
	}
	return b.build(ctx, client, modfile, "-mod=mod")
}

func (b Builder) build(ctx context.Context, program string, flags ...string) (string, error) {
	binary, err := filepath.Abs(filepath.Join(b.Out, filepath.Base(program)))
	if err != nil {
		return "", err
	}
	if b.Profiled {
		overlay, err := overlayProfileHook(program, binary)
		if err != nil {
			return "", err
		}
		flags = append(flags, "-overlay", overlay)
	}
	_, err = output(ctx, program, append([]string{"go", "build", "-o", binary}, flags...)...)
	return binary, err
}

// sources returns the folders of the working tree and of the version to build.
func (b Builder) sources(ctx context.Context) (root, product string, err error) {
	root, err = repository(ctx)
	if err != nil || !b.Released {
		return root, root, err
	}
	product, err = extractRelease(ctx, root)
	return root, product, err
}

// extractRelease uses the same folder every time, since Go's build cache goes by it.
func extractRelease(ctx context.Context, root string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	source := filepath.Join(cache, "seatamysql", "release-"+Release)
	if _, err := os.Stat(source); !errors.Is(err, os.ErrNotExist) {
		return source, err
	}
	partial := fmt.Sprint(source, ".", os.Getpid())
	if err := os.MkdirAll(partial, 0o755); err != nil {
		return "", err
	}
	defer os.RemoveAll(partial)
	archive := partial + ".tar"
	defer os.Remove(archive)
	if _, err := output(ctx, root, "git", "archive", "--output", archive, Release); err != nil {
		return "", fmt.Errorf("the first release needs the whole history (git fetch --unshallow): %w", err)
	}
	if _, err := output(ctx, partial, "tar", "-xf", archive); err != nil {
		return "", err
	}
	return source, os.Rename(partial, source)
}
