# What the feed's packages share. The version is the last release tag.

PKG_VERSION:=$(or $(patsubst v%,%,$(shell git --git-dir $(SOURCE_TREE)/.git describe --tags --abbrev=0 --match 'v[0-9]*' --exclude 'v*[!0-9.]*' 2>/dev/null)),0.0.0)
PKG_RELEASE:=1
PKG_LICENSE:=MIT
PKG_MAINTAINER:=The meshcache authors
