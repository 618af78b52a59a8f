package rig

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
)

//go:embed testdata/profilehook.go
var profileHook []byte

// overlayProfileHook returns a file for "go build -overlay" that adds the hook to a program, so that the product needs none.
func overlayProfileHook(program, binary string) (string, error) {
	hook, overlay := binary+".hook", binary+".overlay"
	text, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{filepath.Join(program, "profilehook.go"): hook}})
	return overlay, errors.Join(err, os.WriteFile(hook, profileHook, 0o600), os.WriteFile(overlay, text, 0o600))
}

// StartProfile begins a CPU profile of a process whose program was built Profiled. stop writes it to the file.
func StartProfile(pid int, file string) (stop func() error, err error) {
	binary, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", pid))
	if err != nil {
		return nil, err
	}
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: fmt.Sprint(binary, ".", pid)})
	if err != nil {
		return nil, fmt.Errorf("profile %s: %w", binary, err)
	}
	return func() error {
		defer conn.Close()
		if err := conn.CloseWrite(); err != nil {
			return err
		}
		profile, err := io.ReadAll(conn)
		if err != nil {
			return err
		}
		return os.WriteFile(file, profile, 0o644)
	}, nil
}
