# Latin names in Chinese and Russian sentences, in lower case. Each is the same name however it is written.

# One works in these, so "python reverse list" asks how to do it there.
tools: >
  python java javascript js typescript kotlin scala ruby haskell php perl golang rust swift c++ c# lua
  matlab sql mysql postgres postgresql sqlite mongodb redis oracle git github gitlab docker kubernetes k8s
  nginx linux ubuntu debian centos windows macos mac android ios iphone ipad excel word powerpoint ppt wps
  outlook photoshop figma vim vscode pycharm bash powershell react vue angular django flask fastapi node.js
  nodejs npm pip conda pandas numpy pytorch tensorflow css html jquery chrome firefox safari telegram
  whatsapp

others: >
  wifi bluetooth vpn usb hdmi nfc gps sim esim sms cpu gpu ssd dns tcp udp http https ssh ssl tls api sdk
  url json yaml xml csv pdf jpg jpeg png gif mp3 mp4 2fa vip app qq email gmail google youtube facebook
  instagram twitter tiktok netflix spotify paypal mastercard microsoft samsung huawei xiaomi oppo vivo
  macbook airpods icloud itunes xbox playstation chatgpt openai aws pro premium
