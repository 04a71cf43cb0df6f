package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	plainWord   = regexp.MustCompile(`^[\pL\pN_./=,+@-]+$`)
	archSetting = regexp.MustCompile(`(?m)^CONFIG_TARGET_ARCH_PACKAGES="([^"]+)"`)
)

func checkMakePath(dir string) error {
	if !plainWord.MatchString(dir) {
		return fmt.Errorf("the Image Builder cannot use %q; choose an -out without spaces or punctuation", dir)
	}
	return nil
}

func shellLine(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if !plainWord.MatchString(word) {
			quoted[i] = quote(word)
		}
	}
	return strings.Join(quoted, " ")
}

func (v venue) additionalPackages() []string {
	return strings.Fields(strings.ReplaceAll(v.additional, ",", " "))
}

func (v venue) makeCommand(dir string) []string {
	// The stock wpad has no 802.11s.
	packages := []string{agentRecipe.name, "-wpad-basic-mbedtls", "wpad-mesh-mbedtls"}
	if v.usb {
		packages = append(packages, "block-mount", "kmod-usb-storage", "kmod-fs-ext4")
	}
	if v.luci {
		packages = append(packages, "luci", luciRecipe.name)
	}
	packages = slices.Concat(packages, v.drivers, v.additionalPackages())
	command := []string{"make", "image"}
	if v.profile != "" {
		command = append(command, "PROFILE="+v.profile)
	}
	return append(command, "PACKAGES="+strings.Join(packages, " "), "FILES="+filepath.Join(dir, v.role, "files"),
		"BIN_DIR="+filepath.Join(dir, v.role, "images"), "EXTRA_IMAGE_NAME="+v.role)
}

// runImageBuilder gives an Image Builder packages of its own kind, and runs it.
func runImageBuilder(root, dir string, command []string) error {
	settings, err := os.ReadFile(filepath.Join(dir, ".config"))
	arch := archSetting.FindSubmatch(settings)
	if arch == nil {
		return errors.Join(fmt.Errorf("%s is not an unpacked Image Builder: no .config names an architecture", dir), err)
	}
	f := opkgFormat
	if bytes.Contains(settings, []byte("\nCONFIG_USE_APK=y")) {
		f = apkFormat
	}
	chosen, archErr := selectTargets(string(arch[1]))
	r, releaseErr := findRelease(root, "")
	out, outErr := os.MkdirTemp("", "meshcache-dist-")
	defer os.RemoveAll(out)
	if err := errors.Join(archErr, releaseErr, outErr); err != nil {
		return err
	}
	b := builder{r, root, out, io.Discard}
	if err := b.build(chosen); err != nil {
		return err
	}
	for arch, recipe := range map[string]recipe{chosen[0].arch: agentRecipe, anyArch: luciRecipe} {
		packed, err := os.ReadFile(filepath.Join(out, arch, f.fileName(recipe.name, b.number, arch)))
		if err == nil {
			err = b.place(filepath.Join(dir, "packages"), f, recipe, arch, packed)
		}
		if err != nil {
			return err
		}
	}
	fmt.Println(shellLine(command))
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, os.Stdout, os.Stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("the Image Builder failed: %w", err)
	}
	return nil
}
