# Builds the source tree that this file is in. Add the folder above as a feed:
#   src-link meshcache /path/to/meshcache/openwrt

include $(TOPDIR)/rules.mk

SOURCE_TREE:=$(realpath $(CURDIR)/../..)

PKG_NAME:=meshcache
include $(SOURCE_TREE)/openwrt/version.mk

PKG_BUILD_DEPENDS:=golang/host
PKG_BUILD_PARALLEL:=1
PKG_BUILD_FLAGS:=no-mips16

GO_PKG:=meshcache
GO_PKG_BUILD_PKG:=meshcache/cmd/meshcache
GO_PKG_INSTALL_ALL:=1
GO_PKG_LDFLAGS_X:=meshcache/agent.version=$(PKG_VERSION)

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/golang/golang-package.mk

define Package/meshcache
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Web Servers/Proxies
  TITLE:=Makes the access points of a mesh one transparent HTTP cache
  DEPENDS:=$(GO_ARCH_DEPENDS) +ca-bundle +kmod-nft-bridge +kmod-nft-nat
endef

define Package/meshcache/conffiles
/etc/config/meshcache
endef

define Build/Prepare
	$(INSTALL_DIR) $(PKG_BUILD_DIR)
	$(CP) $(addprefix $(SOURCE_TREE)/,go.mod go.sum LICENSE agent cachestore cmd counters mesh ndnshim openwrt proxy) $(PKG_BUILD_DIR)/
endef

define Package/meshcache/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/usr/share/meshcache $(1)/usr/share/nftables.d/chain-pre/input
	$(INSTALL_BIN) $(GO_PKG_BUILD_BIN_DIR)/meshcache $(1)/usr/bin/
	$(CP) ./files/. $(1)/
	$(INSTALL_DATA) ./files/etc/config/meshcache $(1)/usr/share/meshcache/config
	ln -sf /var/run/meshcache.nft $(1)/usr/share/nftables.d/chain-pre/input/50-meshcache.nft
	chmod -R go-w,a+rX $(1)
	chmod 0600 $(1)/etc/config/meshcache
endef

$(eval $(call BuildPackage,meshcache))
