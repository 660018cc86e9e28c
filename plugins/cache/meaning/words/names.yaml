# Names of software and products, in lower case, for every language.

# Languages and programs that a task is done in or with.
tools: |
  python javascript js typescript ts c++ c# golang php perl kotlin scala haskell lua matlab zsh powershell
  sql mysql postgres postgresql sqlite mongodb redis css html git docker kubernetes k8s vim emacs vscode
  numpy matplotlib pytorch tensorflow django fastapi vue jquery nodejs node.js npm pip conda axios nginx
  terraform photoshop pytest gradle webpack laravel kubectl ansible ffmpeg gmail pycharm figma powerpoint

# These are tools too, and also common English words.
tools_that_are_words: |
  go java rust ruby swift bash nano excel pandas flask react angular node curl latex markdown jest maven
  cargo yarn tailwind rails helm outlook

# A task is done on these.
systems: |
  linux ubuntu debian centos unix macos osx android ios iphone ipad

# As above, and also common English words.
systems_that_are_words: |
  windows mac

# Other products, formats and protocols.
products: |
  wifi bluetooth vpn usb hdmi nfc gps sms cpu gpu ssd dns tcp udp http https ssh ssl tls api sdk url json
  yaml xml csv pdf jpg jpeg png gif mp3 mp4 2fa qq gmail google youtube facebook instagram twitter tiktok
  netflix spotify paypal mastercard microsoft samsung huawei xiaomi oppo vivo macbook airpods icloud itunes
  xbox playstation chatgpt openai aws github gitlab whatsapp firefox snapchat linkedin quora reddit
  wikipedia wi-fi apis urls uri uuid ip ide cli jwt cors

# Chinese and Russian take these for tools as well: "word怎么分页".
tools_outside_english: |
  oracle github gitlab word ppt wps chrome firefox safari telegram whatsapp

# In Chinese and Russian, these too are the same in any case.
products_outside_english: |
  sim esim vip app pro premium email
