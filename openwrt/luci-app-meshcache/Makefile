include $(TOPDIR)/rules.mk

SOURCE_TREE:=$(realpath $(CURDIR)/../..)

PKG_NAME:=luci-app-meshcache
include $(SOURCE_TREE)/openwrt/version.mk

include $(INCLUDE_DIR)/package.mk

define Package/luci-app-meshcache
  SECTION:=luci
  CATEGORY:=LuCI
  SUBMENU:=3. Applications
  TITLE:=Counters and settings of meshcache in LuCI
  DEPENDS:=+luci-base +meshcache
  PKGARCH:=all
endef

define Build/Compile
endef

define Package/luci-app-meshcache/install
	$(CP) ./files/. $(1)/
	chmod -R go-w,a+rX $(1)
endef

$(eval $(call BuildPackage,luci-app-meshcache))
